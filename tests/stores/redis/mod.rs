//! Redis as a single node, behind Sentinel and as a Cluster.

mod access;
mod batches;
mod cluster;
mod conformance;
mod connecting;
mod costs;
mod format;
mod indexes;
mod interruptions;
mod limits;
mod outages;
mod roles;
mod scene;
