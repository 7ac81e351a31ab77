//! Adds up the bytes of its inputs in its saved state. It panics once, at the total that its params name.

use headrace::operator::{Context, Operator, Outcome, Status};
use headrace::{Event, Level};

struct Sum(u8);

impl Operator for Sum {
    fn init(context: &Context) -> Outcome<Self> {
        Ok(Self(context.state_get("sum")?.map_or(0, |bytes| bytes[0])))
    }

    fn on_event(&mut self, event: Event, context: &Context) -> Outcome<Status> {
        match event {
            Event::Input(input) => {
                self.0 += input.payload.bytes()?.iter().sum::<u8>();
                context.state_set("sum", &[self.0])?;
                context.send_with("out", [self.0], &input.metadata()?)?;
                let params = context.params()?;
                if params["panic_at"] == self.0
                    && std::fs::File::create_new(params["once"].as_str().unwrap()).is_ok()
                {
                    panic!("the sum is {}", self.0);
                }
            }
            Event::Query(_) => context.reply(context.identity()?["id"].as_str().unwrap())?,
            _ => {}
        }
        Ok(Status::Continue)
    }

    fn shutdown(self, context: &Context) -> Outcome {
        Ok(context.log(Level::Info, &format!("sum {}", self.0))?)
    }
}

headrace::export_operator!(Sum);
