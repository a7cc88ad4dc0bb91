//! The least that PostgreSQL must do for sessions whose requests the cache answers.
//!
//! Each one's activity is written once a minute, and its record is read again. This does that by two
//! prepared statements on one connection and a bare table, so it shows what no store of ours could save.

use std::sync::Arc;
use std::time::Duration;

use sqlx::{Connection, PgConnection};
use tokio::sync::Mutex;
use tokio::task::JoinSet;

use super::Place;
use crate::apps::TOUCH_GAP;
use crate::error::Result;

pub struct LeastActivity {
    connection: Arc<Mutex<PgConnection>>,
    sessions: i32,
}

impl LeastActivity {
    pub async fn new(place: &Place, sessions: usize) -> Result<Self> {
        let (mut connection, sessions) =
            (PgConnection::connect(&place.url).await?, sessions as i32);
        let table = "CREATE TABLE least (id int PRIMARY KEY, seen int) WITH (fillfactor = 80)";
        sqlx::raw_sql(table).execute(&mut connection).await?;
        let rows = sqlx::query("INSERT INTO least SELECT generate_series(0, $1), 0");
        rows.bind(sessions).execute(&mut connection).await?;
        Ok(Self { connection: Arc::new(connection.into()), sessions })
    }

    /// Does the work at its steady rate, for about `length`. The set has the outcome.
    pub fn start(&self, length: Duration) -> JoinSet<sqlx::Result<()>> {
        let (connection, sessions) = (self.connection.clone(), self.sessions);
        let gap = TOUCH_GAP / sessions.unsigned_abs();
        JoinSet::from_iter([async move {
            let (mut connection, mut ticks) = (connection.lock().await, tokio::time::interval(gap));
            for _ in 0..length.div_duration_f64(gap) as usize {
                ticks.tick().await;
                let id = fastrand::i32(0..sessions);
                let read = sqlx::query("SELECT seen FROM least WHERE id = $1");
                read.bind(id).fetch_one(&mut *connection).await?;
                let write = sqlx::query("UPDATE least SET seen = seen + 1 WHERE id = $1");
                write.bind(id).execute(&mut *connection).await?;
            }
            Ok(())
        }])
    }
}
