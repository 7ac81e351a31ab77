//! Headrace operators, with the names of dora's `dora-operator-api`.

#![warn(missing_docs)]

pub use arrow as arrow_v59;
pub use dora_arrow_convert::{DoraArray, IntoArrow, into_vec};
#[doc(hidden)]
pub use headrace;
use headrace::operator::{Context, Operator, Outcome, Status};

/// The types in an operator's events.
pub mod types {
    pub use crate::DoraStatus;

    /// What came with a message.
    #[derive(Debug, Default)]
    pub struct Metadata {
        /// Always empty, since sends continue the trace by themselves.
        pub open_telemetry_context: String,
    }
}

/// Something that has happened. `id` names the input.
#[derive(Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant describes its fields")]
pub enum Event<'a> {
    /// A message, or a timer's tick.
    Input { id: &'a str, metadata: &'a types::Metadata, data: DoraArray },
    /// A message could not be read, or messages were lost.
    InputParseError { id: &'a str, error: String },
    /// An input's producer has ended.
    InputClosed { id: &'a str },
    /// The dataflow is stopping.
    Stop,
}

/// What an operator wants after an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DoraStatus {
    /// More events.
    Continue,
    /// To end.
    Stop,
    /// To end, and to stop the whole dataflow.
    StopAll,
}

/// An operator. [`register_operator!`] makes it the one of its library.
pub trait DoraOperator: Default {
    /// Handles one event. An error fails the operator.
    fn on_event(&mut self, event: &Event, output_sender: &mut DoraOutputSender)
    -> Result<DoraStatus, String>;
}

/// Sends on an operator's outputs, during one event.
pub struct DoraOutputSender<'a>(&'a Context);

impl DoraOutputSender<'_> {
    /// Sends the data on the output `id`.
    pub fn send(&mut self, id: &str, data: impl IntoArrow) -> Result<(), String> {
        let payload = data.into_arrow().to_payload().map_err(|error| error.to_string())?;
        self.0.send(id, payload).map_err(|error| error.to_string())
    }
}

/// Runs a `DoraOperator` as a Headrace operator.
#[doc(hidden)]
pub struct Adapter<T>(T);

impl<T: DoraOperator> Operator for Adapter<T> {
    fn init(_: &Context) -> Outcome<Self> {
        Ok(Self(T::default()))
    }

    fn on_event(&mut self, event: headrace::Event, context: &Context) -> Outcome<Status> {
        let metadata = &types::Metadata::default();
        let translated = match &event {
            headrace::Event::Input(input) => match DoraArray::from_payload(input.payload.clone()) {
                Ok(data) => Event::Input { id: &input.id, metadata, data },
                Err(error) => Event::InputParseError { id: &input.id, error: error.to_string() },
            },
            headrace::Event::Error { id, message } => {
                Event::InputParseError { id: id.as_deref().unwrap_or_default(), error: message.clone() }
            }
            headrace::Event::InputClosed { id } => Event::InputClosed { id },
            headrace::Event::Stop => Event::Stop,
            _ => return Ok(Status::Continue),
        };
        Ok(match self.0.on_event(&translated, &mut DoraOutputSender(context))? {
            DoraStatus::Continue => Status::Continue,
            DoraStatus::Stop => Status::Stop,
            DoraStatus::StopAll => {
                context.stop_dataflow();
                Status::Stop
            }
        })
    }
}

/// Exports a type that implements [`DoraOperator`] as the operator of a `cdylib`.
#[macro_export]
macro_rules! register_operator {
    ($operator:ty) => {
        $crate::headrace::export_operator!($crate::Adapter<$operator>);
    };
}
