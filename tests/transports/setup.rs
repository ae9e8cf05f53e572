//! Sets up any transport for any processes, on loopback.

use std::collections::HashMap;
use std::io;
use std::net::Ipv4Addr;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use chorex::transport::{Addresses, Callers, Connection, Route, Tcp, TcpServer, Transport};
#[cfg(feature = "nats")]
use chorex::transport::{Nats, NatsServer, async_nats};
use chorex::{Error, ErrorKind};
use tokio::io::DuplexStream;
use tokio::net::TcpListener;

use crate::proxy::Proxy;

/// Turns a hang into a failure. No test comes near the limit.
pub async fn unless_hung<T>(test: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(240), Box::pin(test)).await.expect("the test hung")
}

#[track_caller]
pub fn assert_blames<T>(result: Result<T, Error>, kind: ErrorKind, culprit: &str) -> String {
    let Err(error) = result else { panic!("the run succeeded") };
    assert_eq!((error.kind(), error.process()), (kind, Some(culprit)), "{error}");
    error.to_string()
}

#[track_caller]
pub fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{text:?} lacks {part:?}");
}

#[derive(Clone, Copy)]
pub enum Medium {
    Streams,
    Tcp,
    #[cfg(feature = "tls")]
    Tls,
    #[cfg(feature = "nats")]
    Nats,
}

impl Medium {
    pub fn is_plain(self) -> bool {
        matches!(self, Self::Tcp)
    }
}

/// A transport of one medium for each process of a network.
pub struct Setup {
    ends: HashMap<String, End>,
    #[cfg(feature = "nats")]
    pub broker: Option<crate::broker::Broker>,
}

/// The halves of in-memory connections that wait for their process, by run, process and peer.
type Halves = Mutex<HashMap<[String; 3], DuplexStream>>;

/// One process's transport, of whichever kind.
#[derive(Clone)]
pub enum End {
    Streams(Arc<Halves>, String),
    Tcp(Tcp),
    #[cfg(feature = "nats")]
    Nats(Nats),
}

pub enum Server {
    Tcp(TcpServer),
    #[cfg(feature = "nats")]
    Nats(Box<NatsServer>),
}

/// A socket on a free port. On Linux it also has a loopback address of its own, so that no other
/// test can take its place once it has closed, nor get the calls that were meant for it.
pub async fn listener() -> TcpListener {
    static COUNT: AtomicU16 = AtomicU16::new(1);
    let [high, low] = COUNT.fetch_add(1, Relaxed).to_be_bytes();
    let own = Ipv4Addr::new(127, 1 + (std::process::id() % 250) as u8, high, low);
    let address = if cfg!(target_os = "linux") { own } else { Ipv4Addr::LOCALHOST };
    TcpListener::bind((address, 0)).await.unwrap()
}

/// A socket for each process, and the table of them.
pub async fn listeners(processes: &[&str]) -> (Vec<TcpListener>, Addresses) {
    let (mut listeners, mut addresses) = (Vec::new(), Addresses::new());
    for &process in processes {
        let listener = listener().await;
        addresses = addresses.with(process, listener.local_addr().unwrap());
        listeners.push(listener);
    }
    (listeners, addresses)
}

async fn tcp_for_each(processes: &[&str]) -> impl Iterator<Item = Tcp> + use<> {
    let (listeners, addresses) = listeners(processes).await;
    listeners.into_iter().map(move |socket| Tcp::new(addresses.clone()).with_listener(socket))
}

impl Setup {
    pub async fn new(medium: Medium, processes: &[&str]) -> Self {
        #[cfg(feature = "nats")]
        let mut broker = None;
        let ends: Vec<End> = match medium {
            Medium::Streams => vec![End::Streams(Arc::default(), String::new()); processes.len()],
            Medium::Tcp => tcp_for_each(processes).await.map(End::Tcp).collect(),
            #[cfg(feature = "tls")]
            Medium::Tls => {
                let authority = crate::authority::Authority::new().unwrap();
                let secure = |(tcp, process): (Tcp, &&str)| {
                    let name = match process.strip_suffix(']').and_then(|p| p.split_once('[')) {
                        Some((family, member)) => format!("{member}.{family}.chorex"),
                        None => format!("{process}.chorex"),
                    };
                    End::Tcp(tcp.with_tls(crate::tls_only::keys(&authority, &authority, &name)))
                };
                tcp_for_each(processes).await.zip(processes).map(secure).collect()
            }
            #[cfg(feature = "nats")]
            Medium::Nats => {
                let address = &broker.insert(crate::broker::Broker::start(&[]).unwrap()).address;
                let mut ends = Vec::new();
                for _ in processes {
                    let client = async_nats::connect(address).await.unwrap();
                    ends.push(End::Nats(Nats::new(client, "test")));
                }
                ends
            }
        };
        Self {
            ends: processes.iter().map(|&process| process.to_owned()).zip(ends).collect(),
            #[cfg(feature = "nats")]
            broker,
        }
    }

    pub fn end(&self, process: &str) -> End {
        self.ends[process].clone()
    }

    pub fn has_broker(&self) -> bool {
        #[cfg(feature = "nats")]
        return self.broker.is_some();
        #[cfg(not(feature = "nats"))]
        false
    }

    /// New transports for `asker` and `mirror`. The asker has no address, and a proxy in its way.
    pub async fn through_proxy(&self, medium: Medium) -> (End, End, Proxy) {
        #[cfg(feature = "nats")]
        if let Some(broker) = &self.broker {
            let proxy = Proxy::start(broker.address.parse().unwrap()).await;
            let prefix = &format!("test.{}", fastrand::u64(..));
            let connect = async |address: String| {
                let options = async_nats::ConnectOptions::new().ignore_discovered_servers();
                let options = options.reconnect_delay_callback(|_| Duration::from_millis(20));
                End::Nats(Nats::new(options.connect(address).await.unwrap(), prefix))
            };
            let asker = connect(proxy.address.to_string()).await;
            return (asker, connect(broker.address.clone()).await, proxy);
        }
        let socket = listener().await;
        let proxy = Proxy::start(socket.local_addr().unwrap()).await;
        let tcp = Tcp::new(Addresses::new().with("mirror", proxy.address));
        let ends = [tcp.clone(), tcp.with_listener(socket)];
        let [asker, mirror] = match medium {
            #[cfg(feature = "tls")]
            Medium::Tls => {
                let authority = crate::authority::Authority::new().unwrap();
                let keys = |name| crate::tls_only::keys(&authority, &authority, name);
                let [asker, mirror] = ends;
                [asker.with_tls(keys("asker.chorex")), mirror.with_tls(keys("mirror.chorex"))]
            }
            _ => ends,
        };
        (End::Tcp(asker), End::Tcp(mirror), proxy)
    }
}

impl End {
    pub fn join_run(&self, id: &str) -> Self {
        match self {
            Self::Streams(halves, _) => Self::Streams(halves.clone(), id.to_owned()),
            Self::Tcp(tcp) => Self::Tcp(tcp.join_run(id)),
            #[cfg(feature = "nats")]
            Self::Nats(nats) => Self::Nats(nats.join_run(id)),
        }
    }

    pub fn start_run(&self) -> Self {
        match self {
            Self::Streams(..) => panic!("streams have no servers"),
            Self::Tcp(tcp) => Self::Tcp(tcp.start_run()),
            #[cfg(feature = "nats")]
            Self::Nats(nats) => Self::Nats(nats.start_run()),
        }
    }

    pub async fn serve(&self, process: &str) -> Server {
        match self {
            Self::Streams(..) => panic!("streams have no servers"),
            Self::Tcp(tcp) => Server::Tcp(tcp.serve(process).await.unwrap()),
            #[cfg(feature = "nats")]
            Self::Nats(nats) => Server::Nats(nats.serve(process).await.unwrap().into()),
        }
    }
}

impl Server {
    pub async fn accept(&mut self) -> End {
        match self {
            Self::Tcp(server) => End::Tcp(server.accept().await.unwrap()),
            #[cfg(feature = "nats")]
            Self::Nats(server) => End::Nats(server.accept().await.unwrap()),
        }
    }
}

impl Transport for End {
    async fn connect(&self, route: &Route) -> io::Result<Box<dyn Connection>> {
        match self {
            Self::Streams(halves, run) => {
                let key = |process: &str, peer: &str| [run, process, peer].map(str::to_owned);
                let mut halves = halves.lock().unwrap();
                let half =
                    halves.remove(&key(route.process(), route.peer())).unwrap_or_else(|| {
                        // Small enough that most frames are written in pieces.
                        let (ours, theirs) = tokio::io::duplex(1000);
                        halves.insert(key(route.peer(), route.process()), theirs);
                        ours
                    });
                Ok(Box::new(half))
            }
            Self::Tcp(tcp) => tcp.connect(route).await,
            #[cfg(feature = "nats")]
            Self::Nats(nats) => nats.connect(route).await,
        }
    }

    fn reach<'a>(&'a self, route: &'a Route) -> chorex::transport::Reach<'a> {
        match self {
            Self::Streams(..) => chorex::transport::Reach::by_connecting(self, route),
            Self::Tcp(tcp) => tcp.reach(route),
            #[cfg(feature = "nats")]
            Self::Nats(nats) => nats.reach(route),
        }
    }

    async fn admit(&self, route: &Route) -> io::Result<Callers> {
        match self {
            Self::Streams(..) => panic!("these streams have no open families"),
            Self::Tcp(tcp) => tcp.admit(route).await,
            #[cfg(feature = "nats")]
            Self::Nats(nats) => nats.admit(route).await,
        }
    }

    fn replicas(&self, family: &str) -> Option<usize> {
        if let Self::Tcp(tcp) = self { tcp.replicas(family) } else { None }
    }
}
