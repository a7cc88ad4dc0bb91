//! Counts what passes between an application and its store.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::place::Place;
use crate::error::Result;

/// PostgreSQL's `Sync` with nothing before it, and MySQL's `COM_PING`.
const PINGS: [&[u8]; 2] = [b"S\0\0\0\x04", b"\x01\0\0\0\x0e"];

#[derive(Clone, Copy, Default)]
pub struct Traffic {
    /// How often a connection began to send after the server had spoken, pings aside.
    pub round_trips: usize,
    /// sqlx sends one from a task of its own when a connection goes back to its pool. No request waits for it.
    pub pings: usize,
    pub sent: usize,
    pub received: usize,
}

/// A loopback relay in front of a store. It lives as long as the runtime.
pub struct Relay(Arc<Mutex<Traffic>>);

impl Relay {
    /// Points `place` at a new relay.
    pub async fn insert(place: &mut Place) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let port = place.redirect(listener.local_addr()?)?;
        let traffic = Arc::<Mutex<Traffic>>::default();
        let relay = Self(traffic.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(pass(client, port, traffic.clone()));
            }
        });
        Ok(relay)
    }

    /// The traffic since the last call.
    pub fn take(&self) -> Traffic {
        std::mem::take(&mut self.0.lock())
    }
}

async fn pass(mut client: TcpStream, port: u16, traffic: Arc<Mutex<Traffic>>) -> Result {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (mut up, mut down, mut answered) = (vec![0; 1 << 16], vec![0; 1 << 16], true);
    loop {
        tokio::select! {
            read = client.read(&mut up) => {
                let length @ 1.. = read? else { return Ok(()) };
                traffic.lock().sent += length;
                let begins = usize::from(std::mem::take(&mut answered));
                match PINGS.contains(&&up[..length]) {
                    true => traffic.lock().pings += begins,
                    false => traffic.lock().round_trips += begins,
                }
                server.write_all(&up[..length]).await?;
            }
            read = server.read(&mut down) => {
                let length @ 1.. = read? else { return Ok(()) };
                traffic.lock().received += length;
                answered = true;
                client.write_all(&down[..length]).await?;
            }
        }
    }
}
