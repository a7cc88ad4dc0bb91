//! The places where sessions are kept.

mod activity;
mod delay;
mod padding;
mod place;
mod relay;

pub use activity::LeastActivity;
pub use delay::delay;
pub use padding::pad;
pub use place::{Kind, Place, Server};
pub use relay::Relay;
