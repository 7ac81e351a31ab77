//! Operators: callbacks in a `cdylib`, which Headrace runs beside others in one process.

#[doc(hidden)]
pub mod exports;
mod host;

pub use host::Context;

use crate::Event;

/// What a callback returns. An error, like a panic, fails the operator.
pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// Whether an operator wants more events.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// It does.
    Continue,
    /// It has ended.
    Stop,
}

/// An operator. [`export_operator!`](crate::export_operator) makes it the one of its library.
pub trait Operator: Sized {
    /// Runs before the dataflow starts.
    fn init(context: &Context) -> Outcome<Self>;

    /// Handles one event.
    fn on_event(&mut self, event: Event, context: &Context) -> Outcome<Status>;

    /// Runs after the last event, and may still send.
    fn shutdown(self, _context: &Context) -> Outcome {
        Ok(())
    }
}

/// Exports a type that implements [`Operator`](crate::operator::Operator) with the C ABI.
#[macro_export]
macro_rules! export_operator {
    ($operator:ty) => {
        const _: () = {
            use ::std::ffi::c_void;
            use $crate::operator::exports;

            #[unsafe(no_mangle)]
            extern "C" fn headrace_operator_abi() -> i32 {
                exports::ABI
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn headrace_operator_init(host: *const c_void) -> *mut c_void {
                unsafe { exports::init::<$operator>(host) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn headrace_operator_event(
                host: *const c_void,
                this: *mut c_void,
                event: i32,
            ) -> i32 {
                unsafe { exports::event::<$operator>(host, this, event) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn headrace_operator_drop(host: *const c_void, this: *mut c_void) {
                unsafe { exports::drop::<$operator>(host, this) }
            }
        };
    };
}
