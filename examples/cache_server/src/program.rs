//! What makes a program of either server: its arguments, its port, and Ctrl-C.

use std::error::Error;
use std::io;
use std::net::Ipv4Addr;
use std::num::NonZeroU8;
use std::pin::pin;
use std::process::ExitCode;
use std::str::FromStr;
use std::time::Duration;

use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Builder;
use tokio_util::sync::CancellationToken;

use crate::client::Client;

const DEFAULT_PORT: u16 = 6380;
const USAGE: &str = "the arguments are [PORT [THREADS]]: a port from 0 to 65535, where 0 takes any \
                     free one, and from 1 to 255 threads";

/// The clients that connect until Ctrl-C.
pub type Clients = BoxStream<'static, Client<TcpStream>>;

/// Listens on loopback, prints the address, and has `serve` look after the clients.
pub fn run<E: Error + 'static>(serve: impl AsyncFnOnce(Clients) -> Result<(), E>) -> ExitCode {
    let result = try_run(serve).inspect_err(|error| eprintln!("error: {error}"));
    ExitCode::from(u8::from(result.is_err()))
}

fn try_run<E: Error + 'static>(
    serve: impl AsyncFnOnce(Clients) -> Result<(), E>,
) -> Result<(), Box<dyn Error>> {
    let (port, threads) = (argument(1, DEFAULT_PORT)?, argument(2, NonZeroU8::MIN)?);
    if std::env::args_os().len() > 3 {
        return Err(USAGE.into());
    }
    let runtime = match threads.get() {
        1 => Builder::new_current_thread().enable_all().build()?,
        count => Builder::new_multi_thread().worker_threads(count.into()).enable_all().build()?,
    };
    runtime.block_on(serve_until_ctrl_c(port, serve))
}

fn argument<T: FromStr>(position: usize, default: T) -> Result<T, &'static str> {
    let Some(text) = std::env::args_os().nth(position) else { return Ok(default) };
    text.to_str().and_then(|text| text.parse().ok()).ok_or(USAGE)
}

async fn serve_until_ctrl_c<E: Error + 'static>(
    port: u16,
    serve: impl AsyncFnOnce(Clients) -> Result<(), E>,
) -> Result<(), Box<dyn Error>> {
    let listener =
        listen(port).map_err(|error| format!("cannot listen on port {port}: {error}"))?;
    let stop = CancellationToken::new();
    let mut ctrl_c = pin!(async { tokio::signal::ctrl_c().await.map(|()| stop.cancel()) });
    // The first poll installs the handler, which must be there when the address is known.
    if let Some(result) = ctrl_c.as_mut().now_or_never() {
        return Ok(result?);
    }
    println!("listening on {}", listener.local_addr()?);
    let clients = stream::unfold((listener, stop.clone()), async |(listener, stop)| {
        let socket = stop.run_until_cancelled(accept(&listener)).await?;
        Some((Client::new(socket, &stop), (listener, stop)))
    });
    let mut server = pin!(serve(clients.boxed()));
    tokio::select! {
        result = &mut server => return Ok(result?),
        result = ctrl_c => result?,
    }
    Ok(server.await?)
}

fn listen(port: u16) -> io::Result<TcpListener> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind((Ipv4Addr::LOCALHOST, port).into())?;
    // Thousands of clients may connect at once.
    socket.listen(4096)
}

async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((socket, _)) if socket.set_nodelay(true).is_ok() => return socket,
            Ok(_) => {}
            // Most likely all descriptors are in use, until some client leaves.
            Err(error) => {
                eprintln!("cannot accept a client: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
