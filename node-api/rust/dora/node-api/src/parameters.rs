//! Between dora's metadata parameters and the JSON in which Headrace's metadata travels.

use serde_json::{Value, json};

use crate::{MetadataParameters, Parameter};

/// JavaScript would round a larger number.
const MAX_EXACT: u64 = (1 << 53) - 1;

pub(crate) fn to_json(parameters: MetadataParameters) -> headrace::Metadata {
    // A key that begins with a dollar sign gets another, so that it is not taken for a tag.
    let escape = |key: String| if key.starts_with('$') { format!("${key}") } else { key };
    parameters.into_iter().map(|(key, parameter)| (escape(key), value_of(parameter))).collect()
}

pub(crate) fn from_json(metadata: headrace::Metadata) -> MetadataParameters {
    let unescape = |key: String| if key.starts_with("$$") { key[1..].to_owned() } else { key };
    metadata.into_iter().map(|(key, value)| (unescape(key), parameter_of(value))).collect()
}

fn value_of(parameter: Parameter) -> Value {
    let integer = |number: i64| match number.unsigned_abs() {
        ..=MAX_EXACT => json!(number),
        _ => json!({ "$bigint": number.to_string() }),
    };
    let float = |number: f64| match number.is_finite() {
        true => json!(number),
        false => json!({ "$number": number.to_string().replace("inf", "Infinity") }),
    };
    match parameter {
        Parameter::Bool(flag) => flag.into(),
        Parameter::Integer(number) => integer(number),
        Parameter::Float(number) => float(number),
        Parameter::String(text) => text.into(),
        Parameter::Timestamp(time) => json!({ "$date": time }),
        Parameter::ListInt(numbers) => numbers.into_iter().map(integer).collect(),
        Parameter::ListFloat(numbers) => numbers.into_iter().map(float).collect(),
        Parameter::ListString(texts) => texts.into(),
    }
}

/// A value that dora has no type for, such as null or a mapping, becomes its JSON text.
fn parameter_of(value: Value) -> Parameter {
    let typed = match &value {
        Value::Bool(flag) => Some(Parameter::Bool(*flag)),
        Value::String(text) => Some(Parameter::String(text.clone())),
        Value::Array(items) => all(items, integer_of)
            .map(Parameter::ListInt)
            .or_else(|| all(items, float_of).map(Parameter::ListFloat))
            .or_else(|| all(items, |item| item.as_str().map(str::to_owned)).map(Parameter::ListString)),
        _ => integer_of(&value)
            .map(Parameter::Integer)
            .or_else(|| float_of(&value).map(Parameter::Float))
            .or_else(|| tagged(&value, "$date").map(Parameter::Timestamp)),
    };
    typed.unwrap_or_else(|| Parameter::String(value.to_string()))
}

fn all<T>(items: &[Value], read: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
    items.iter().map(read).collect()
}

fn integer_of(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| tagged(value, "$bigint"))
}

fn float_of(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| tagged(value, "$number"))
}

fn tagged<T: std::str::FromStr>(value: &Value, tag: &str) -> Option<T> {
    value.get(tag)?.as_str()?.parse().ok()
}
