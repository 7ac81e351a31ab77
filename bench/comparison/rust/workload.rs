//! The workload of workload.ts, in dora's Rust API. The same file is built against dora and against Headrace.

use std::collections::HashMap;
use std::env;
use std::sync::Arc;
use std::thread::sleep;
use std::time::Duration;

use dora_node_api::arrow_v59::array::{ArrayRef, UInt8Array};
use dora_node_api::dora_core::config::DataId;
use dora_node_api::{DoraArray, DoraNode, Event, EventStream};
use eyre::{OptionExt, Result};

const PING: u8 = 1;
const FLOOD: u8 = 2;
const END: u8 = 3;
const LATENCY_SECONDS: f64 = 0.5;
const FLOOD_SECONDS: f64 = 1.0;
const MIN_SAMPLES: usize = 30;
const PACED_SECONDS: usize = 2;
const MIN_PACED_SAMPLES: usize = 120;
const FLOOD_BYTES: usize = 1 << 30;

/// Microseconds on the monotonic clock that all processes share.
fn now() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: it only writes `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as f64 * 1e6 + time.tv_nsec as f64 / 1e3
}

fn numbers_in(variable: &str) -> Vec<usize> {
    env::var(variable).unwrap_or_default().split(',').filter_map(|number| number.parse().ok()).collect()
}

fn payload_of(kind: u8, size: usize) -> ArrayRef {
    Arc::new(UInt8Array::from(vec![kind; size]))
}

/// The fields of a sample for these latencies.
fn percentiles(mut samples: Vec<f64>, suffix: &str) -> String {
    samples.sort_by(f64::total_cmp);
    let [p50, p99] = [50, 99].map(|percent| samples[samples.len() * percent / 100]);
    format!(r#""p50{suffix}":{p50},"p99{suffix}":{p99}"#)
}

/// From a consumer: when its last message came, and how many of the flood it had.
struct Receipt {
    arrival: f64,
    count: f64,
}

struct Workload {
    node: DoraNode,
    events: EventStream,
    output: DataId,
    fan_out: usize,
}

impl Workload {
    fn send(&mut self, payload: &ArrayRef) -> Result<()> {
        let data = DoraArray::from(payload.clone());
        Ok(self.node.send_output(self.output.clone(), Default::default(), data)?)
    }

    /// Sends until every consumer has answered, since dora may lose messages. Also says when it sent.
    fn receipts(&mut self, kind: u8, payload: &ArrayRef) -> Result<(f64, Vec<Receipt>)> {
        let mut found = HashMap::new();
        loop {
            let start = now();
            self.send(payload)?;
            while let Event::Input { id, data, .. } =
                self.events.recv_timeout(Duration::from_secs(1)).ok_or_eyre("the consumers have ended")?
            {
                if let &[answered, arrival, count] = <&[f64]>::try_from(&data)?
                    && answered == f64::from(kind)
                {
                    found.insert(id, Receipt { arrival, count });
                }
                if found.len() == self.fan_out {
                    return Ok((start, found.into_values().collect()));
                }
            }
        }
    }

    fn time_one(&mut self, ping: &ArrayRef) -> Result<f64> {
        let (start, found) = self.receipts(PING, ping)?;
        Ok(found.iter().map(|receipt| receipt.arrival).fold(0.0, f64::max) - start)
    }

    fn time_each(&mut self, ping: &ArrayRef) -> Result<Vec<f64>> {
        let (deadline, mut samples) = (now() + LATENCY_SECONDS * 1e6, Vec::new());
        while now() < deadline || samples.len() < MIN_SAMPLES {
            samples.push(self.time_one(ping)?);
        }
        Ok(samples)
    }

    fn time_paced(&mut self, ping: &ArrayRef, pace: usize) -> Result<Vec<f64>> {
        let mut samples = Vec::new();
        while samples.len() < MIN_PACED_SAMPLES.max(pace * PACED_SECONDS) {
            let next = now() + 1e6 / pace as f64;
            samples.push(self.time_one(ping)?);
            sleep(Duration::from_micros((next - now()) as u64));
        }
        Ok(samples)
    }

    fn time_flood(&mut self, flood: &ArrayRef, seconds: f64) -> Result<String> {
        let (start, mut sent) = (now(), 0);
        while now() - start < seconds * 1e6 && sent * flood.len() < FLOOD_BYTES {
            self.send(flood)?;
            sent += 1;
        }
        let (_, found) = self.receipts(END, &payload_of(END, 1))?;
        let rate = found.iter().map(|one| one.count * 1e6 / (one.arrival - start)).fold(f64::MAX, f64::min);
        let lost: f64 = found.iter().map(|one| sent as f64 - one.count).sum();
        Ok(format!(r#""rate":{rate},"lost":{lost}"#))
    }

    fn lead(&mut self) -> Result<()> {
        for (index, size) in numbers_in("BENCH_SIZES").into_iter().enumerate() {
            let (ping, flood) = (payload_of(PING, size), payload_of(FLOOD, size));
            self.receipts(PING, &ping)?;
            self.time_flood(&flood, FLOOD_SECONDS / 2.0)?;
            for _ in 0..if index == 0 { 6 } else { 1 } {
                self.time_each(&ping)?;
            }
            let mut fields = vec![percentiles(self.time_each(&ping)?, "")];
            for pace in numbers_in("BENCH_PACES") {
                fields.push(percentiles(self.time_paced(&ping, pace)?, &format!("At{pace}")));
            }
            fields.push(self.time_flood(&flood, FLOOD_SECONDS)?);
            println!(r#"sample {{"size":{size},{}}}"#, fields.join(","));
        }
        println!("finished");
        Ok(())
    }

    fn follow(&mut self) -> Result<()> {
        let (mut count, mut arrival) = (0.0, 0.0);
        while let Some(event) = self.events.recv() {
            let Event::Input { data, .. } = event else { continue };
            let kind = <&[u8]>::try_from(&data)?[0];
            if kind != END {
                (count, arrival) = (if kind == FLOOD { count + 1.0 } else { 0.0 }, now());
            }
            if kind != FLOOD {
                let receipt = vec![f64::from(kind), arrival, count];
                self.node.send_output(self.output.clone(), Default::default(), receipt)?;
            }
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let (node, events) = DoraNode::init_from_env()?;
    let fan_out = env::var("BENCH_FAN_OUT")?.parse()?;
    let mut workload = Workload { node, events, output: "out".to_owned().into(), fan_out };
    if env::var("BENCH_ROLE")? == "lead" { workload.lead() } else { workload.follow() }
}
