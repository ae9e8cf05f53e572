//! Users may move and share the public types between threads.

use std::future::Ready;

const fn is_send_and_sync<T: Send + Sync>() {}

const _: () = {
    is_send_and_sync::<chorex::Error>();
    is_send_and_sync::<chorex::ErrorKind>();
    is_send_and_sync::<chorex::Operation>();
    is_send_and_sync::<chorex::Waiting>();
    is_send_and_sync::<chorex::Run<Ready<()>>>();
    // Only its arguments count: it holds neither ports nor a future yet.
    is_send_and_sync::<chorex::Process<*const (), String, *const ()>>();
};

#[cfg(feature = "tcp")]
const _: () = {
    use chorex::transport::{Addresses, Limits, Route, Streams, Tcp, TcpServer};
    is_send_and_sync::<(Addresses, Limits, Route, Streams, Tcp, TcpServer)>();
};

#[cfg(feature = "tls")]
const _: () = is_send_and_sync::<chorex::transport::Tls>();

#[cfg(feature = "nats")]
const _: () = is_send_and_sync::<(chorex::transport::Nats, chorex::transport::NatsServer)>();
