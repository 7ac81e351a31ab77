//! The bodies of the functions that `export_operator!` exports.
//!
//! They are safe to call as the ABI does: with the host's table, and the pointer from `init` until `drop`.

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;

use super::{Context, Operator, Outcome, Status};

pub const ABI: i32 = 1;
/// The status with which an operator ends and stops its dataflow.
const STOP_DATAFLOW: i32 = 2;

pub unsafe fn init<T: Operator>(host: *const c_void) -> *mut c_void {
    let context = unsafe { Context::new(host) };
    guarded(&context, || T::init(&context))
        .map_or(ptr::null_mut(), |made| Box::into_raw(Box::new(made)).cast())
}

pub unsafe fn event<T: Operator>(host: *const c_void, this: *mut c_void, event: i32) -> i32 {
    let (context, operator) = unsafe { (Context::new(host), &mut *this.cast::<T>()) };
    let status = guarded(&context, || match context.event(event)? {
        Some(event) => operator.on_event(event, &context),
        None => Ok(Status::Continue),
    });
    if context.stops_dataflow.into_inner() { STOP_DATAFLOW } else { status.unwrap_or(Status::Stop) as i32 }
}

pub unsafe fn drop<T: Operator>(host: *const c_void, this: *mut c_void) {
    let (context, operator) = unsafe { (Context::new(host), Box::from_raw(this.cast::<T>())) };
    guarded(&context, || operator.shutdown(&context));
}

/// An operator that has failed is not called again, so nobody sees what a panic left half done.
fn guarded<T>(context: &Context, callback: impl FnOnce() -> Outcome<T>) -> Option<T> {
    let failure = match catch_unwind(AssertUnwindSafe(|| callback().map_err(|error| error.to_string()))) {
        Ok(Ok(value)) => return Some(value),
        Ok(Err(message)) => message,
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            format!("it panicked: {}", text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message"))
        }
    };
    context.fail(&failure);
    None
}
