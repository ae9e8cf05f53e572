//! Runs of one request against calls of tarpc and bare NATS requests. Both ends share one thread.
//! Each side keeps its connection, and its server starts a task for each request.

use std::sync::Arc;

use chorex::transport::{Addresses, Nats, Tcp, Tls, Transport, async_nats};
use futures_util::StreamExt;
use tarpc::server::{BaseChannel, Channel};
use tarpc::tokio_serde::formats::Bincode;
use tarpc::{context, serde_transport};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::spawn;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::authority::Authority;
use crate::broker::Broker;
use crate::measure::{compare, on, one_thread};
use crate::over_tcp::sockets;

chorex::network!(
    mod echo {
        async fn client(number: u64) -> u64 {
            server.send(number);
            server.recv::<u64>()
        }

        async fn server() {
            client.send(client.recv::<u64>());
        }
    }
);

#[tarpc::service]
trait Mirror {
    async fn mirror(number: u64) -> u64;
}

impl Mirror for () {
    async fn mirror(self, _: context::Context, number: u64) -> u64 {
        number
    }
}

/// Makes one request, and yields the answer.
trait Caller: Clone + Send + Sync + 'static {
    fn call(&self, number: u64) -> impl Future<Output = u64> + Send;
}

impl Caller for Tcp {
    fn call(&self, number: u64) -> impl Future<Output = u64> + Send {
        ask(number, self.start_run())
    }
}

impl Caller for Nats {
    fn call(&self, number: u64) -> impl Future<Output = u64> + Send {
        ask(number, self.start_run())
    }
}

async fn ask(number: u64, run: impl Transport) -> u64 {
    echo::client(number).run_on(run).await.unwrap()
}

impl Caller for MirrorClient {
    async fn call(&self, number: u64) -> u64 {
        self.mirror(context::current(), number).await.unwrap()
    }
}

impl Caller for async_nats::Client {
    async fn call(&self, number: u64) -> u64 {
        let answer = self.request("bare", postcard::to_stdvec(&number).unwrap().into()).await;
        postcard::from_bytes(&answer.unwrap().payload).unwrap()
    }
}

pub fn compare_with_tarpc() {
    let (runtime, authority) = (&one_thread(), Authority::new().unwrap());
    let plain = runtime.block_on(async { (tcp(None).await, tarpc_on(sockets().await)) });
    compare_callers("short/tcp", runtime, plain);
    let secure = async { (tcp(Some(&authority)).await, tarpc_on(tls_streams(&authority).await)) };
    compare_callers("short/tls", runtime, runtime.block_on(secure));
}

pub fn compare_with_nats() {
    let (runtime, broker) = (&one_thread(), Broker::start(&[]).unwrap());
    let [near, far] =
        [(); 2].map(|()| runtime.block_on(async_nats::connect(&broker.address)).unwrap());
    let mut server = runtime.block_on(Nats::new(far.clone(), "bench").serve("server")).unwrap();
    runtime.spawn(async move {
        while let Ok(run) = server.accept().await {
            spawn(echo::server().run_on(run));
        }
    });
    let mut requests = runtime.block_on(far.subscribe("bare")).unwrap();
    runtime.spawn(async move {
        while let Some(request) = requests.next().await {
            let far = far.clone();
            spawn(async move { far.publish(request.reply.unwrap(), request.payload).await });
        }
    });
    compare_callers("short/nats", runtime, (Nats::new(near.clone(), "bench"), near));
}

fn compare_callers(name: &str, runtime: &Runtime, (ours, theirs): (impl Caller, impl Caller)) {
    for callers in [1, 50] {
        compare(
            &format!("{name}/{callers}"),
            1,
            &|count| on(runtime, call_all(ours.clone(), callers, count)),
            &|count| on(runtime, call_all(theirs.clone(), callers, count)),
        );
    }
}

async fn call_all(caller: impl Caller, callers: usize, count: u64) -> u64 {
    let tasks = (0..callers as u64).map(|first| {
        let caller = caller.clone();
        spawn(async move {
            let mut sum = 0;
            for number in (first..count).step_by(callers) {
                sum += caller.call(number).await;
            }
            sum
        })
    });
    futures_util::future::join_all(tasks).await.into_iter().map(Result::unwrap).sum()
}

/// Starts a server, and returns the transport of its clients.
async fn tcp(authority: Option<&Authority>) -> Tcp {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let tcp = Tcp::new(Addresses::new().with("server", listener.local_addr().unwrap()));
    let secure = |tcp: Tcp, name: &str| {
        let Some(authority) = authority else { return tcp };
        let (trusted, own) = (authority.certificate(), authority.issue(name).unwrap());
        let keys =
            Tls::from_pem(trusted.as_bytes(), own.certificate.as_bytes(), own.key.as_bytes());
        tcp.with_tls(keys.unwrap())
    };
    let far = secure(tcp.clone(), "server.chorex").with_listener(listener);
    let mut server = far.serve("server").await.unwrap();
    spawn(async move {
        while let Ok(run) = server.accept().await {
            spawn(echo::server().run_on(run));
        }
    });
    secure(tcp, "client.chorex")
}

fn tarpc_on([near, far]: [impl AsyncRead + AsyncWrite + Send + 'static; 2]) -> MirrorClient {
    let channel =
        BaseChannel::with_defaults(serde_transport::Transport::from((far, Bincode::default())));
    spawn(channel.execute(().serve()).for_each(async |answer| drop(spawn(answer))));
    MirrorClient::new(
        Default::default(),
        serde_transport::Transport::from((near, Bincode::default())),
    )
    .spawn()
}

#[allow(deprecated, reason = "ring is the only provider that is built")]
async fn tls_streams(authority: &Authority) -> [tokio_rustls::TlsStream<tokio::net::TcpStream>; 2] {
    let (own, mut roots) = (authority.issue("server").unwrap(), RootCertStore::empty());
    let certificate = |pem: &str| PemObject::from_pem_slice(pem.as_bytes()).unwrap();
    roots.add(certificate(&authority.certificate())).unwrap();
    let key = PemObject::from_pem_slice(own.key.as_bytes()).unwrap();
    let server = ServerConfig::builder().with_no_client_auth();
    let server = server.with_single_cert(vec![certificate(&own.certificate)], key).unwrap();
    let client = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    let [near, far] = sockets().await;
    let (near, far) = tokio::join!(
        TlsConnector::from(Arc::new(client)).connect("server".try_into().unwrap(), near),
        TlsAcceptor::from(Arc::new(server)).accept(far),
    );
    [near.unwrap().into(), far.unwrap().into()]
}
