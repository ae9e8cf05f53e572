//! `Tcp` against hand-written length-prefixed postcard. Both ends share one thread, so that no
//! wait for another core hides the cost of either.

use chorex::transport::{Addresses, Tcp, Transport};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::net::{TcpListener, TcpStream};
use tokio::spawn;

use crate::measure::{compare, on, one_thread};
use crate::networks::{Next, ping_pong, stream};

pub fn compare_all() {
    let runtime = &one_thread();
    let ours = |n| on(runtime, async move { ping_pong_on(transports("pong").await, n).await });
    compare("tcp/ping-pong", 2, &ours, &|n| on(runtime, ping_pong_by_hand(n)));
    compare("tcp/stream", 1, &|n| on(runtime, stream_on_tcp(n)), &|n| {
        on(runtime, stream_by_hand(n))
    });
}

/// The transports of a caller and of the process that it calls.
async fn transports(listening: &str) -> [Tcp; 2] {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let tcp = Tcp::new(Addresses::new().with(listening, listener.local_addr().unwrap()));
    [tcp.clone(), tcp.with_listener(listener)]
}

pub async fn ping_pong_on([near, far]: [impl Transport + Send + 'static; 2], count: u64) -> u64 {
    let pong = spawn(ping_pong::pong().run_on(far));
    tokio::task::yield_now().await;
    let sum = ping_pong::ping(count).run_on(near).await.unwrap();
    pong.await.unwrap().unwrap();
    sum
}

async fn stream_on_tcp(count: u64) -> u64 {
    let [near, far] = transports("sink").await;
    let sink = spawn(stream::sink().run_on(far));
    stream::source(count).run_on(near).await.unwrap();
    sink.await.unwrap().unwrap()
}

pub async fn sockets() -> [TcpStream; 2] {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let near = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    let sockets = [near, listener.accept().await.unwrap().0];
    sockets.iter().for_each(|socket| socket.set_nodelay(true).unwrap());
    sockets
}

async fn put(socket: &mut (impl AsyncWrite + Unpin), value: impl Serialize) {
    let mut frame = [0; 32];
    let length = postcard::to_slice(&value, &mut frame[4..]).unwrap().len();
    frame[..4].copy_from_slice(&(length as u32).to_le_bytes());
    socket.write_all(&frame[..4 + length]).await.unwrap();
}

async fn take<T: DeserializeOwned>(socket: &mut BufReader<TcpStream>) -> T {
    let body = &mut [0; 32][..socket.read_u32_le().await.unwrap() as usize];
    socket.read_exact(body).await.unwrap();
    postcard::from_bytes(body).unwrap()
}

async fn ping_pong_by_hand(count: u64) -> u64 {
    let [mut near, mut far] = sockets().await.map(BufReader::new);
    let pong = spawn(async move {
        while let Next::More(number) = take(&mut far).await {
            put(&mut far, number).await;
        }
    });
    let mut sum = 0;
    for number in 0..count {
        put(&mut near, Next::More(number)).await;
        sum += take::<u64>(&mut near).await;
    }
    put(&mut near, Next::Done).await;
    pong.await.unwrap();
    sum
}

async fn stream_by_hand(count: u64) -> u64 {
    let [near, far] = sockets().await;
    let (mut near, mut far) = (BufWriter::new(near), BufReader::new(far));
    let sink = spawn(async move {
        let mut sum = 0;
        while let Next::More(number) = take(&mut far).await {
            sum += number;
        }
        sum
    });
    for number in 0..count {
        put(&mut near, Next::More(number)).await;
    }
    put(&mut near, Next::Done).await;
    near.flush().await.unwrap();
    sink.await.unwrap()
}
