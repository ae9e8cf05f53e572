//! `Nats` against bare async-nats, through a private server.

use chorex::transport::{Nats, async_nats};
use futures_util::StreamExt;

use self::async_nats::{Client, Subject};
use crate::broker::Broker;
use crate::measure::{compare, on, one_thread};
use crate::networks::Next;
use crate::over_tcp::ping_pong_on;

pub fn compare_all() {
    let (runtime, broker) = (&one_thread(), Broker::start(&[]).unwrap());
    let clients = [(); 2].map(|()| runtime.block_on(async_nats::connect(&broker.address)).unwrap());
    let ours =
        |n| on(runtime, ping_pong_on(clients.clone().map(|client| Nats::new(client, "bench")), n));
    compare("nats/ping-pong", 2, &ours, &|n| on(runtime, by_hand(clients.clone(), n)));
}

async fn by_hand([near, far]: [Client; 2], count: u64) -> u64 {
    let (to_ping, to_pong) = (Subject::from(near.new_inbox()), Subject::from(far.new_inbox()));
    let mut from_pong = near.subscribe(to_ping.clone()).await.unwrap();
    let mut from_ping = far.subscribe(to_pong.clone()).await.unwrap();
    // A message to oneself shows that the server has the subscription.
    far.publish(to_pong.clone(), Vec::new().into()).await.unwrap();
    from_ping.next().await.unwrap();

    let pong = tokio::spawn(async move {
        while let Next::More(number) =
            postcard::from_bytes(&from_ping.next().await.unwrap().payload).unwrap()
        {
            far.publish(to_ping.clone(), postcard::to_stdvec(&number).unwrap().into())
                .await
                .unwrap();
        }
    });
    let send =
        |next: Next| near.publish(to_pong.clone(), postcard::to_stdvec(&next).unwrap().into());
    let mut sum = 0;
    for number in 0..count {
        send(Next::More(number)).await.unwrap();
        sum += postcard::from_bytes::<u64>(&from_pong.next().await.unwrap().payload).unwrap();
    }
    send(Next::Done).await.unwrap();
    pong.await.unwrap();
    sum
}
