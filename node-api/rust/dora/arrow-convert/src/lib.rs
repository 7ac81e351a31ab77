//! Conversions between Rust values and Arrow arrays, with the names of dora's `dora-arrow-convert`.

#![warn(missing_docs)]

mod from_array;
mod into_array;
mod payload;

use arrow::array::{Array, ArrayRef};

pub use from_array::into_vec;
pub use into_array::IntoArrow;

/// The data of a message: one Arrow array. Clones share its memory.
#[derive(Debug, Clone)]
pub struct DoraArray(ArrayRef);

impl DoraArray {
    /// Wraps any Arrow array.
    pub fn from_array(array: impl Array + 'static) -> Self {
        Self(array.slice(0, array.len()))
    }

    /// The array itself.
    pub fn as_array(&self) -> &ArrayRef {
        &self.0
    }

    /// The array itself.
    pub fn into_inner(self) -> ArrayRef {
        self.0
    }

    /// How many items it has.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether it has no items, like a timer's tick.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many of its items are null.
    pub fn null_count(&self) -> usize {
        self.0.null_count()
    }

    /// Its Arrow type, for messages to people.
    pub fn type_name(&self) -> String {
        format!("{:?}", self.0.data_type())
    }
}

impl From<ArrayRef> for DoraArray {
    fn from(array: ArrayRef) -> Self {
        Self(array)
    }
}

impl From<DoraArray> for ArrayRef {
    fn from(data: DoraArray) -> Self {
        data.0
    }
}
