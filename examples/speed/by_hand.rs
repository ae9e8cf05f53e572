//! The three programs, as tasks on tokio's channels.

use tokio::spawn;
use tokio::sync::mpsc::{Receiver, Sender, channel};

use crate::networks::Next;

pub const CAPACITY: usize = 64;

async fn lead(count: u64, out: Sender<Next>, mut back: Receiver<u64>) -> u64 {
    let mut sum = 0;
    for number in 0..count {
        out.send(Next::More(number)).await.unwrap();
        sum += back.recv().await.unwrap();
    }
    out.send(Next::Done).await.unwrap();
    sum
}

async fn send_back(mut incoming: Receiver<Next>, back: Sender<u64>) {
    while let Next::More(number) = incoming.recv().await.unwrap() {
        back.send(number).await.unwrap();
    }
}

pub async fn ping_pong(count: u64) -> u64 {
    let ((to_pong, from_ping), (to_ping, from_pong)) = (channel(CAPACITY), channel(CAPACITY));
    let ping = spawn(lead(count, to_pong, from_pong));
    spawn(send_back(from_ping, to_ping)).await.unwrap();
    ping.await.unwrap()
}

pub async fn stream(count: u64) -> u64 {
    let (to_sink, mut from_source) = channel(CAPACITY);
    let source = spawn(async move {
        for number in 0..count {
            to_sink.send(Next::More(number)).await.unwrap();
        }
        to_sink.send(Next::Done).await.unwrap();
    });
    let sink = spawn(async move {
        let mut sum = 0;
        while let Next::More(number) = from_source.recv().await.unwrap() {
            sum += number;
        }
        sum
    });
    source.await.unwrap();
    sink.await.unwrap()
}

pub async fn ring(count: u64) -> u64 {
    let (to_second, mut from_first) = channel(CAPACITY);
    let ((to_third, from_second), (to_first, from_third)) = (channel(CAPACITY), channel(CAPACITY));
    let first = spawn(lead(count, to_second, from_third));
    let second = spawn(async move {
        while let Next::More(number) = from_first.recv().await.unwrap() {
            to_third.send(Next::More(number)).await.unwrap();
        }
        to_third.send(Next::Done).await.unwrap();
    });
    spawn(send_back(from_second, to_first)).await.unwrap();
    second.await.unwrap();
    first.await.unwrap()
}
