//! A server in this program, and clients that check its bytes.

use std::fmt::Debug;
use std::time::Duration;

use cache_server::Client;
use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

/// The clock is paused, so a wait that would hang fails at once.
const PATIENCE: Duration = Duration::from_secs(3600);
const SOCKET_BUFFER: usize = 64 << 10;

pub struct Server {
    door: mpsc::UnboundedSender<Client<DuplexStream>>,
    stop: CancellationToken,
}

impl Server {
    /// Runs `test`, and then checks that the server ends without an error.
    pub async fn test<E: Debug>(
        serve: impl AsyncFnOnce(BoxStream<'static, Client<DuplexStream>>) -> Result<(), E>,
        test: impl AsyncFnOnce(Self),
    ) {
        let (door, mut arrivals) = mpsc::unbounded_channel();
        let clients = stream::poll_fn(move |cx| arrivals.poll_recv(cx)).boxed();
        let server = Self { door, stop: CancellationToken::new() };
        let both = async { tokio::join!(serve(clients), test(server)) };
        timeout(PATIENCE, both).await.expect("nothing hangs").0.expect("the server succeeds");
    }

    pub fn connect(&self) -> Caller {
        let (near, far) = duplex(SOCKET_BUFFER);
        assert!(self.door.send(Client::new(far, &self.stop)).is_ok());
        Caller(near)
    }

    /// Does what Ctrl-C does.
    pub fn stop(self) {
        self.stop.cancel();
    }
}

pub struct Caller(pub DuplexStream);

impl Caller {
    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.write_all(bytes.as_ref()).await.unwrap();
    }

    pub async fn expect(&mut self, expected: &str) {
        let mut found = vec![0; expected.len()];
        self.0.read_exact(&mut found).await.unwrap();
        assert_eq!(String::from_utf8_lossy(&found), expected);
    }

    /// Sends the words of `command` as an array, and expects `reply` and a line end.
    pub async fn ask(&mut self, command: &str, reply: &str) {
        self.send(array(command)).await;
        self.expect(&format!("{reply}\r\n")).await;
    }

    pub async fn subscribe(&mut self, channel: &str) {
        self.ask(&format!("SUBSCRIBE {channel}"), &subscribed(channel, 1)).await;
    }

    /// All that comes until the server hangs up.
    pub async fn rest(&mut self) -> String {
        let mut rest = Vec::new();
        self.0.read_to_end(&mut rest).await.unwrap();
        String::from_utf8_lossy(&rest).into_owned()
    }
}

pub fn string(text: &str) -> String {
    format!("${}\r\n{text}\r\n", text.len())
}

/// An array of the strings that single spaces separate in `words`.
pub fn array(words: &str) -> String {
    let strings: Vec<_> = words.split(' ').map(string).collect();
    format!("*{}\r\n{}", strings.len(), strings.concat())
}

pub fn subscribed(channel: &str, count: usize) -> String {
    format!("*3\r\n{}{}:{count}", string("subscribe"), string(channel))
}
