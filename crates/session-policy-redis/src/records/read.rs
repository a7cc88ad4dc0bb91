//! Reading records.

use std::sync::Arc;
use std::time::Duration;

use session_policy_core::SessionId;
use session_policy_core::store::loader::{Loader, Source};
use session_policy_core::store::{Record, StoreError};

use crate::keys::Keys;
use crate::link::{IN_FLIGHT, Link, failure};
use crate::stored::Stored;

pub(super) async fn read(
    link: &Link,
    keys: &Keys,
    ids: &[SessionId],
) -> Result<Vec<Stored>, StoreError> {
    let names: Vec<String> = ids.iter().map(|id| keys.record(*id)).collect();
    let values = link.line().await.map_err(failure)?.get(&names).await.map_err(failure)?;
    Ok(ids
        .iter()
        .zip(values)
        .filter_map(|(id, value)| Some(Stored::decode(*id, &value?)))
        .collect())
}

/// Sends the reads of parallel requests as one pipeline.
pub(crate) struct Pipelines(Arc<Link>, Arc<Keys>);

impl Pipelines {
    /// `None` for a cluster, where one node's failure must not fail the reads of the others.
    pub(crate) fn start(
        link: &Arc<Link>,
        keys: &Arc<Keys>,
        limit: Duration,
    ) -> Option<Loader<Self>> {
        (!link.is_cluster()).then(|| Loader::start(Self(link.clone(), keys.clone()), limit))
    }
}

impl Source for Pipelines {
    const BATCH: usize = IN_FLIGHT;
    const LANES: usize = 4;
    const WORTH_SPLITTING: usize = 32;
    type Reader = ();

    async fn read(&self, _: &mut (), ids: &[SessionId]) -> Result<Vec<Arc<Record>>, StoreError> {
        Ok(read(&self.0, &self.1, ids).await?.into_iter().filter_map(Stored::visible).collect())
    }
}
