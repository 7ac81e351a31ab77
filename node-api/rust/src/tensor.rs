//! An array of any number of dimensions, which travels as one row of Arrow's type `arrow.fixed_shape_tensor`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, FixedSizeListArray, RecordBatch, UInt8Array};
use arrow_schema::{Field, Schema};
use serde_json::{Value, json};

use crate::payload::{KIND, with_kind};
use crate::{Error, Payload, Result, ToPayload};

const NAME: &str = "ARROW:extension:name";
const PARAMETERS: &str = "ARROW:extension:metadata";
const EXTENSION: &str = "arrow.fixed_shape_tensor";
const MAX_DIMENSIONS: usize = 64;

/// A numpy array in Python, and a `Tensor` in TypeScript. One that was received shares the payload's memory.
#[derive(Debug, Clone)]
pub struct Tensor {
    elements: ArrayRef,
    shape: Vec<usize>,
}

impl Tensor {
    /// The elements are numbers or booleans without nulls, in row-major order.
    pub fn new(elements: ArrayRef, shape: Vec<usize>) -> Result<Self> {
        let kind = elements.data_type();
        if !(kind.is_integer() || kind.is_floating() || elements.as_boolean_opt().is_some()) {
            return Err(Error::Invalid(format!("A tensor holds numbers or booleans, not {kind}.")));
        }
        if elements.null_count() > 0 {
            return Err(Error::Invalid("A tensor cannot hold nulls.".into()));
        }
        let count = shape.iter().fold(1, |count: usize, &size| count.saturating_mul(size));
        if count != elements.len() || shape.len() > MAX_DIMENSIONS {
            return Err(Error::Invalid(format!(
                "The shape {shape:?} does not fit {} elements, or has over {MAX_DIMENSIONS} dimensions.",
                elements.len()
            )));
        }
        Ok(Self { elements, shape })
    }

    /// The size of each dimension. It is empty for a single number.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The elements in row-major order, as an array of any type.
    pub fn elements(&self) -> &ArrayRef {
        &self.elements
    }

    /// The elements as numbers, as in `values::<Float32Type>()`.
    pub fn values<T: arrow_array::ArrowPrimitiveType>(&self) -> Result<&[T::Native]> {
        let numbers = self.elements.as_primitive_opt::<T>().ok_or_else(|| {
            Error::Invalid(format!("The tensor holds {}, not {}.", self.elements.data_type(), T::DATA_TYPE))
        })?;
        Ok(numbers.values())
    }

    fn of_one_dimension(elements: ArrayRef) -> Result<Self> {
        let shape = vec![elements.len()];
        Self::new(elements, shape)
    }

    /// The only row of a column. Inside an object, a typed array is a list, or binary if it is of bytes.
    fn of_row(field: &Field, column: &ArrayRef) -> Result<Self> {
        let name = field.name();
        if column.len() != 1 || column.is_null(0) {
            return Err(Error::Invalid(format!("The field \"{name}\" is null, or has not exactly one row.")));
        }
        if let Some(lists) = column.as_fixed_size_list_opt().filter(|_| is_tensor(field)) {
            Self::new(lists.value(0), shape_of(field)?)
        } else if let Some(lists) = column.as_list_opt::<i32>() {
            Self::of_one_dimension(lists.value(0))
        } else if let Some(bytes) = column.as_binary_opt::<i32>() {
            let (start, size) = (bytes.value_offsets()[0] as usize, bytes.value(0).len());
            let memory = bytes.values().slice_with_length(start, size);
            Self::of_one_dimension(Arc::new(UInt8Array::new(memory.into(), None)))
        } else {
            Err(Error::Invalid(format!("The field \"{name}\" is no tensor.")))
        }
    }
}

impl Payload {
    /// What was sent as a tensor. An array of numbers is a tensor of one dimension.
    pub fn tensor(&self) -> Result<Tensor> {
        let batch = self.batch()?;
        match batch.schema_ref().fields().as_ref() {
            [field] if is_tensor(field) => Tensor::of_row(field, batch.column(0)),
            _ => Tensor::of_one_dimension(self.array()?),
        }
    }

    /// The tensor in a field of an object.
    pub fn tensor_in(&self, name: &str) -> Result<Tensor> {
        let batch = self.batch()?;
        match batch.schema_ref().column_with_name(name) {
            Some((index, field)) => Tensor::of_row(field, batch.column(index)),
            None => Err(Error::Invalid(format!("The payload has no field \"{name}\"."))),
        }
    }
}

impl ToPayload for Tensor {
    fn to_payload(&self) -> Result<Payload> {
        let size = i32::try_from(self.elements.len())
            .map_err(|_| Error::Invalid("Cannot send a tensor of 2^31 elements or more.".into()))?;
        let item = Arc::new(Field::new("item", self.elements.data_type().clone(), true));
        let row = FixedSizeListArray::try_new_with_length(item, size, self.elements.clone(), None, 1)?;
        let parameters = json!({ "shape": self.shape }).to_string();
        let pairs = [(KIND, "Tensor"), (NAME, EXTENSION), (PARAMETERS, parameters.as_str())];
        let metadata = HashMap::from(pairs.map(|(key, value)| (key.to_owned(), value.to_owned())));
        let field = Field::new("value", row.data_type().clone(), true).with_metadata(metadata);
        let schema = Arc::new(with_kind(Schema::new(vec![field]), "scalar"));
        RecordBatch::try_new(schema, vec![Arc::new(row)])?.to_payload()
    }
}

fn is_tensor(field: &Field) -> bool {
    field.extension_type_name() == Some(EXTENSION)
}

fn shape_of(field: &Field) -> Result<Vec<usize>> {
    let parameters: Value = serde_json::from_str(field.extension_type_metadata().unwrap_or_default())?;
    let axes: Option<Vec<usize>> = serde_json::from_value(parameters["permutation"].clone())?;
    if !axes.unwrap_or_default().is_sorted() {
        return Err(Error::Invalid("The tensor is not in row-major order. Read it as a batch.".into()));
    }
    Ok(serde_json::from_value(parameters["shape"].clone())?)
}
