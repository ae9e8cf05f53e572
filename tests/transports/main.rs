//! One suite for every transport, and then the tests that only one of them needs.

#[cfg(feature = "tls")]
#[path = "../../examples/distributed/authority.rs"]
mod authority;
#[cfg(feature = "nats")]
#[path = "../../examples/distributed/broker.rs"]
mod broker;
mod claims;
mod delivery;
mod deploys;
mod encoding;
mod failures;
mod fallible;
mod kept;
mod killed;
#[cfg(feature = "nats")]
mod nats_blame;
#[cfg(feature = "nats")]
mod nats_garbage;
#[cfg(feature = "nats")]
mod nats_only;
mod networks;
mod open;
mod outages;
mod parts;
#[path = "../common/pool_and_server.rs"]
mod pool_and_server;
mod proxy;
mod races;
mod reuse;
mod servers;
mod setup;
mod sizes;
mod tamper;
mod tcp_copies;
mod tcp_only;
#[cfg(feature = "tls")]
mod tls_only;

/// Makes each case a test on each of the given media.
macro_rules! on_media {
    ([$($(#[$gate:meta])? $module:ident: $medium:ident),*], $cases:tt) => {
        $($(#[$gate])? mod $module { crate::on_media!(@cases $medium $cases); })*
    };
    (@cases $medium:ident [$($case:ident),* $(,)?]) => {
        $(#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
        async fn $case() {
            crate::setup::unless_hung(super::$case(crate::setup::Medium::$medium)).await;
        })*
    };
}

macro_rules! on_every_medium {
    ($($case:ident),* $(,)?) => {
        crate::on_media!(
            [
                streams: Streams,
                tcp: Tcp,
                #[cfg(feature = "tls")] tls: Tls,
                #[cfg(feature = "nats")] nats: Nats
            ],
            [$($case),*]
        );
    };
}

use {on_every_medium, on_media};
