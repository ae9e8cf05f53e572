//! The four programs with races, as tasks on tokio's channels.

use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio::time::timeout;
use tokio::{select, spawn};

use crate::by_hand::CAPACITY;
use crate::racing_networks::PATIENCE;

async fn send_all(numbers: impl Iterator<Item = u64>, out: Sender<u64>) {
    for number in numbers {
        out.send(number).await.unwrap();
    }
}

pub async fn merge(count: u64) -> u64 {
    let ((even, mut from_even), (odd, mut from_odd)) = (channel(CAPACITY), channel(CAPACITY));
    spawn(send_all((0..count).step_by(2), even));
    spawn(send_all((1..count).step_by(2), odd));
    let sink = spawn(async move {
        let mut sum = 0;
        loop {
            select! {
                Some(number) = from_even.recv() => sum += number,
                Some(number) = from_odd.recv() => sum += number,
                else => return sum,
            }
        }
    });
    sink.await.unwrap()
}

async fn client(first: u64, count: u64, out: Sender<u64>, mut back: Receiver<u64>) -> u64 {
    let mut sum = 0;
    for number in (first..count).step_by(2) {
        out.send(number).await.unwrap();
        sum += back.recv().await.unwrap();
    }
    sum
}

pub async fn two_clients(count: u64) -> u64 {
    let [(even, mut from_even, to_even), (odd, mut from_odd, to_odd)] = [0, 1].map(|first| {
        let ((ask, requests), (answer, answers)) = (channel(CAPACITY), channel(CAPACITY));
        (spawn(client(first, count, ask, answers)), requests, answer)
    });
    let server = spawn(async move {
        loop {
            select! {
                Some(number) = from_even.recv() => to_even.send(number).await.unwrap(),
                Some(number) = from_odd.recv() => to_odd.send(number).await.unwrap(),
                else => break,
            }
        }
    });
    server.await.unwrap();
    even.await.unwrap() + odd.await.unwrap()
}

pub async fn timed_stream(count: u64) -> u64 {
    let (to_sink, mut from_source) = channel(CAPACITY);
    spawn(send_all(0..count, to_sink));
    let sink = spawn(async move {
        let mut sum = 0;
        while let Some(number) = timeout(PATIENCE, from_source.recv()).await.unwrap() {
            sum += number;
        }
        sum
    });
    sink.await.unwrap()
}

pub async fn timed_ping_pong(count: u64) -> u64 {
    let ((to_pong, mut from_ping), (to_ping, mut from_pong)) =
        (channel(CAPACITY), channel(CAPACITY));
    let ping = spawn(async move {
        let mut sum = 0;
        for number in 0..count {
            to_pong.send(number).await.unwrap();
            sum += timeout(PATIENCE, from_pong.recv()).await.unwrap().unwrap_or(0);
        }
        sum
    });
    let pong = spawn(async move {
        while let Some(number) = from_ping.recv().await {
            to_ping.send(number).await.unwrap();
        }
    });
    pong.await.unwrap();
    ping.await.unwrap()
}
