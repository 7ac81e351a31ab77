//! Sends the number of each tick, and stops the dataflow at the third.

use dora_operator_api::{DoraOperator, DoraOutputSender, DoraStatus, Event, register_operator};

#[derive(Default)]
struct Countdown(u8);

impl DoraOperator for Countdown {
    fn on_event(&mut self, event: &Event, sender: &mut DoraOutputSender) -> Result<DoraStatus, String> {
        if let Event::Input { id: "tick", .. } = event {
            self.0 += 1;
            sender.send("out", self.0)?;
        }
        Ok(if self.0 == 3 { DoraStatus::StopAll } else { DoraStatus::Continue })
    }
}

register_operator!(Countdown);
