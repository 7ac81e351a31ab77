//! The sending half of a node.

use std::collections::{BTreeMap, HashSet};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::SystemTime;

use dora_message::config::{DataId, NodeId, NodeRunConfig};
use headrace::{Level, ToPayload};

use crate::event::timestamp_of;
use crate::parameters::to_json;
use crate::session::Session;
use crate::{DataflowId, EventStream, IntoArrow, MetadataParameters, NodeError, NodeResult};
use crate::{Parameter, REQUEST_ID, StreamSegment};

/// From this many bytes on, a message within a machine goes through shared memory.
pub const ZERO_COPY_THRESHOLD: usize = 64 << 10;

/// Sends a node's outputs and log entries. A send waits while an edge is full.
pub struct DoraNode {
    session: Arc<Session>,
    id: NodeId,
    dataflow_id: DataflowId,
    config: NodeRunConfig,
    /// The undeclared outputs that have been warned of.
    ignored: HashSet<DataId>,
}

impl DoraNode {
    /// Joins the dataflow whose daemon started this program, and waits until that starts.
    pub fn init_from_env() -> NodeResult<(Self, EventStream)> {
        Self::join(headrace::Node::init)
    }

    /// The same as `init_from_env`.
    pub fn init_from_env_force() -> NodeResult<(Self, EventStream)> {
        Self::init_from_env()
    }

    /// Joins as the dynamic node of this id, unless a daemon started this program. `headrace` must be on PATH.
    pub fn init_from_node_id(node_id: NodeId) -> NodeResult<(Self, EventStream)> {
        Self::join(|| headrace::Node::init_dynamic(&node_id))
    }

    /// The same as `init_from_node_id`.
    pub fn init_flexible(node_id: NodeId) -> NodeResult<(Self, EventStream)> {
        Self::init_from_node_id(node_id)
    }

    /// Another way to choose between `init_from_env` and `init_from_node_id`.
    pub fn builder() -> DoraNodeBuilder {
        DoraNodeBuilder::default()
    }

    fn join(connect: impl FnOnce() -> headrace::Result<headrace::Node>) -> NodeResult<(Self, EventStream)> {
        let failed = |error: headrace::Error| NodeError::Init(error.to_string());
        let session = Session::open(connect().map_err(failed)?);
        session.0.watch_params().map_err(failed)?;
        let config = session.config().map_err(failed)?;
        let identity = session.0.identity();
        let id = identity.id.as_str().into();
        let number = u128::from_str_radix(&identity.dataflow_id, 16)
            .map_err(|_| NodeError::Init(format!("\"{}\" is no id of a dataflow.", identity.dataflow_id)))?;
        let events = EventStream::new(session.clone(), &config);
        let dataflow_id = DataflowId::from_u128(number);
        Ok((Self { session, id, dataflow_id, config, ignored: HashSet::new() }, events))
    }

    /// Its id in the file.
    pub fn id(&self) -> &NodeId {
        &self.id
    }

    /// The id of this run of the dataflow.
    pub fn dataflow_id(&self) -> &DataflowId {
        &self.dataflow_id
    }

    /// Its ports.
    pub fn node_config(&self) -> &NodeRunConfig {
        &self.config
    }

    /// Whether this replica has been started before.
    pub fn is_restart(&self) -> bool {
        self.restart_count() > 0
    }

    /// How often this replica has been started before: after a failure, a change or a move.
    pub fn restart_count(&self) -> u32 {
        self.session.0.identity().restart_count
    }

    /// The present time, on this machine's clock.
    pub fn timestamp(&self) -> uhlc::Timestamp {
        timestamp_of(SystemTime::now())
    }

    /// See [`ZERO_COPY_THRESHOLD`].
    pub fn zero_copy_threshold(&self) -> usize {
        ZERO_COPY_THRESHOLD
    }

    /// Whether the file declares this output. As in dora, a send on any other is ignored, with one warning.
    pub fn validate_output(&mut self, output_id: &DataId) -> bool {
        let declared = self.config.outputs.contains(output_id);
        if !declared && self.ignored.insert(output_id.clone()) {
            self.log_warn(&format!(
                "What is sent on \"{output_id}\" is ignored: it is not among the outputs."
            ));
        }
        declared
    }

    /// Sends an array.
    pub fn send_output(
        &mut self,
        output_id: DataId,
        parameters: MetadataParameters,
        data: impl IntoArrow,
    ) -> NodeResult<()> {
        if !self.validate_output(&output_id) {
            return Ok(());
        }
        let send = |value: &dyn ToPayload| self.session.0.send_with(&output_id, value, &to_json(parameters));
        data.into_arrow().send_by(send).map_err(|error| NodeError::Data(error.to_string()))?.map_err(refused)
    }

    /// Sends `data_len` bytes that `data` writes where they will be read. They begin as zeros.
    pub fn send_output_raw<F: FnOnce(&mut [u8])>(
        &mut self,
        output_id: DataId,
        parameters: MetadataParameters,
        data_len: usize,
        data: F,
    ) -> NodeResult<()> {
        if !self.validate_output(&output_id) {
            return Ok(());
        }
        let fill = |bytes: &mut [u8]| {
            // Shared memory still holds an earlier message.
            bytes.fill(0);
            data(bytes);
            Ok(())
        };
        self.session.0.send_in_place(&output_id, data_len, &to_json(parameters), fill).map_err(refused)
    }

    /// Sends bytes. `data_len` must be their length.
    pub fn send_output_bytes(
        &mut self,
        output_id: DataId,
        parameters: MetadataParameters,
        data_len: usize,
        data: &[u8],
    ) -> NodeResult<()> {
        if data_len != data.len() {
            let cause = format!("data_len is {data_len}, but the data has {} bytes", data.len());
            return Err(NodeError::Data(format!("Cannot send on \"{output_id}\": {cause}.")));
        }
        if !self.validate_output(&output_id) {
            return Ok(());
        }
        self.session.0.send_with(&output_id, data, &to_json(parameters)).map_err(refused)
    }

    /// Bytes to fill, and then to give to `send_output_sample`.
    pub fn allocate_data_sample(&mut self, data_len: usize) -> NodeResult<DataSample> {
        Ok(DataSample(vec![0; data_len]))
    }

    /// Sends a sample's bytes, or an empty message.
    pub fn send_output_sample(
        &mut self,
        output_id: DataId,
        parameters: MetadataParameters,
        sample: Option<DataSample>,
    ) -> NodeResult<()> {
        match sample {
            Some(bytes) => self.send_output_bytes(output_id, parameters, bytes.len(), &bytes),
            None => self.send_output(output_id, parameters, ()),
        }
    }

    /// A new id for a service's request: a UUID of version 7.
    pub fn new_request_id() -> String {
        uuid::Uuid::now_v7().to_string()
    }

    /// A new id for an action's goal.
    pub fn new_goal_id() -> String {
        Self::new_request_id()
    }

    /// Sends with a new [`REQUEST_ID`] among the parameters, and returns that id.
    pub fn send_service_request(
        &mut self,
        output_id: DataId,
        mut parameters: MetadataParameters,
        data: impl IntoArrow,
    ) -> NodeResult<String> {
        let id = Self::new_request_id();
        parameters.insert(REQUEST_ID.to_owned(), Parameter::String(id.clone()));
        self.send_output(output_id, parameters, data).map(|()| id)
    }

    /// Sends a response. Pass the request's parameters, whose [`REQUEST_ID`] the client looks for.
    pub fn send_service_response(
        &mut self,
        output_id: DataId,
        parameters: MetadataParameters,
        data: impl IntoArrow,
    ) -> NodeResult<()> {
        self.send_output(output_id, parameters, data)
    }

    /// Sends the next chunk of a stream. `fin` marks the last of its segment.
    pub fn send_stream_chunk(
        &mut self,
        output_id: DataId,
        segment: &mut StreamSegment,
        fin: bool,
        data: impl IntoArrow,
    ) -> NodeResult<()> {
        self.send_output(output_id, segment.chunk(fin), data)
    }

    /// Writes a log entry. `trace` counts as `debug`, and an unknown level as `info`.
    pub fn log(&self, level: &str, message: &str, target: Option<&str>) {
        self.log_with_fields(level, message, target, None);
    }

    /// Writes a log entry with fields.
    pub fn log_with_fields(
        &self,
        level: &str,
        message: &str,
        target: Option<&str>,
        fields: Option<&BTreeMap<String, String>>,
    ) {
        let own = fields.into_iter().flatten().map(|(key, value)| (key.as_str(), value.as_str()));
        let all = own.chain(target.map(|target| ("target", target)));
        let fields = all.map(|(key, value)| (key.to_owned(), Parameter::String(value.to_owned())));
        write_log(&self.session, level, message, fields.collect());
    }
}

macro_rules! log_methods {
    ($($method:ident $level:literal),*) => {
        impl DoraNode {$(
            #[doc = concat!("Writes a log entry of the level `", $level, "`.")]
            pub fn $method(&self, message: &str) {
                self.log($level, message, None);
            }
        )*}
    };
}

log_methods!(log_error "error", log_warn "warn", log_info "info", log_debug "debug", log_trace "trace");

/// An entry that the daemon does not take goes to standard error.
pub(crate) fn write_log(session: &Session, level: &str, message: &str, fields: MetadataParameters) {
    let level = match level.to_lowercase().as_str() {
        "error" => Level::Error,
        "warn" | "warning" => Level::Warn,
        "debug" | "trace" => Level::Debug,
        _ => Level::Info,
    };
    if session.0.log_with(level, message, &to_json(fields)).is_err() {
        eprintln!("{message}");
    }
}

fn refused(error: headrace::Error) -> NodeError {
    NodeError::Output(error.to_string())
}

/// The bytes of a message that is being written.
#[derive(Debug)]
pub struct DataSample(Vec<u8>);

impl Deref for DataSample {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for DataSample {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

/// Says how a node is to join.
#[derive(Debug, Default)]
pub struct DoraNodeBuilder {
    node_id: Option<NodeId>,
}

impl DoraNodeBuilder {
    /// Names the dynamic node that this program is.
    pub fn node_id(self, node_id: NodeId) -> Self {
        Self { node_id: Some(node_id) }
    }

    /// Changes nothing: a node is dynamic if no daemon started it.
    pub fn dynamic(self) -> Self {
        self
    }

    /// Changes nothing: a dynamic node finds its daemon through the coordinator.
    pub fn daemon_port(self, _port: u16) -> Self {
        self
    }

    /// Joins the dataflow.
    pub fn build(self) -> NodeResult<(DoraNode, EventStream)> {
        self.node_id.map_or_else(DoraNode::init_from_env, DoraNode::init_from_node_id)
    }
}
