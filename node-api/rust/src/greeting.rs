//! How a node finds its daemon, and what it learns on arrival.

use std::{env, process};

use crate::frame::Answer;
use crate::{Error, Result};

/// Who and where a node is.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Identity {
    /// Its id in the file.
    pub id: String,
    /// The dataflow's name.
    pub dataflow: String,
    /// The id of this run of the dataflow.
    pub dataflow_id: String,
    /// The machine that it runs on.
    pub machine: String,
    /// Which copy it is, from 0.
    pub replica: u32,
    /// How many copies there are.
    pub replicas: u32,
    /// Whether its state and its sends commit together.
    pub durable: bool,
    /// How often this replica has been started before: after a failure, a change or a move.
    pub restart_count: u32,
    /// Its `params` from the file, with the values that `headrace param` had set when it joined.
    pub params: serde_json::Value,
}

impl Identity {
    pub(crate) fn read(mut welcome: Answer) -> Result<Self> {
        Ok(Self {
            id: welcome.text(),
            dataflow: welcome.text(),
            dataflow_id: welcome.text(),
            machine: welcome.text(),
            replica: welcome.number()?,
            replicas: welcome.number()?,
            durable: welcome.flag(),
            // Earlier daemons do not send it.
            restart_count: welcome.number().unwrap_or(0),
            params: serde_json::from_slice(&welcome.body)?,
        })
    }
}

#[derive(Clone)]
pub(crate) struct Ticket {
    pub(crate) socket: String,
    secret: String,
    process: String,
}

impl Ticket {
    pub(crate) fn from_environment() -> Result<Self> {
        let variable = |name| {
            env::var(name).map_err(|_| {
                Error::Invalid(format!(
                    "{name} is not set. Start this program from a dataflow, or with \"env $(headrace ticket NODE)\"."
                ))
            })
        };
        Ok(Self {
            socket: variable("HEADRACE_SOCKET")?,
            secret: variable("HEADRACE_SECRET")?,
            process: process::id().to_string(),
        })
    }

    pub(crate) fn ask_for(node: &str) -> Result<Self> {
        let cannot_join = |cause: &str| Error::Invalid(format!("Node \"{node}\" cannot join: {cause}"));
        let output = process::Command::new("headrace")
            .args(["ticket", node, "--json"])
            .output()
            .map_err(|error| cannot_join(&format!("it needs the command \"headrace\" on PATH ({error}).")))?;
        if !output.status.success() {
            return Err(cannot_join(String::from_utf8_lossy(&output.stderr).trim()));
        }
        let ticket: serde_json::Value = serde_json::from_slice(&output.stdout)?;
        let field =
            |name| ticket[name].as_str().map(str::to_owned).ok_or_else(|| cannot_join("it got no ticket."));
        Ok(Self { socket: field("socket")?, secret: field("secret")?, process: process::id().to_string() })
    }

    pub(crate) fn hello(&self) -> [&str; 5] {
        let maps_segments = if cfg!(target_os = "linux") { "1" } else { "0" };
        ["hello", "1", &self.secret, &self.process, maps_segments]
    }
}
