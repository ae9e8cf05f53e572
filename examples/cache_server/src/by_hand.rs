//! The same server on tokio's channels, to measure [`server`](crate::server) against.

use std::collections::HashMap;
use std::error::Error;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinError;

use crate::client::{Client, Socket};
use crate::codec::Reply;
use crate::command::Command;
use crate::data::Data;

enum Request {
    Join(usize, mpsc::Sender<Bytes>),
    Execute(usize, Vec<Command>, oneshot::Sender<Vec<Reply>>),
    Leave(usize),
}

/// Serves each client, and returns once the stream and all connections have ended.
pub async fn serve(
    clients: impl Stream<Item = Client<impl Socket>> + Send + 'static,
) -> Result<(), JoinError> {
    let (requests, inbox) = mpsc::channel(4096);
    let admit = clients.enumerate().for_each(move |(id, client)| {
        let requests = requests.clone();
        tokio::spawn(async move {
            let _ = connection(id, client, &requests).await;
            let _ = requests.send(Request::Leave(id)).await;
        });
        async {}
    });
    tokio::try_join!(tokio::spawn(store(inbox)), tokio::spawn(admit)).map(drop)
}

async fn store(mut inbox: mpsc::Receiver<Request>) {
    let (mut data, mut mailboxes) = (Data::new(), HashMap::new());
    loop {
        tokio::select! {
            () = data.expire() => {}
            request = inbox.recv() => match request {
                None => return,
                Some(Request::Join(id, mailbox)) => drop(mailboxes.insert(id, mailbox)),
                Some(Request::Execute(id, commands, caller)) => {
                    let (replies, messages) = data.execute(id, commands);
                    for (subscriber, message) in messages {
                        let _ = mailboxes[&subscriber].send(message).await;
                    }
                    let _ = caller.send(replies);
                }
                Some(Request::Leave(id)) => {
                    mailboxes.remove(&id);
                    data.forget(id);
                }
            },
        }
    }
}

async fn connection(
    id: usize,
    mut client: Client<impl Socket>,
    store: &mpsc::Sender<Request>,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let (mailbox, mut messages) = mpsc::channel(64);
    store.send(Request::Join(id, mailbox)).await?;
    loop {
        tokio::select! {
            biased;
            Some(message) = messages.recv() => client.forward(&message)?,
            commands = client.commands() => {
                let Some(commands) = commands? else { break };
                let (caller, answer) = oneshot::channel();
                let mut call = std::pin::pin!(async {
                    store.send(Request::Execute(id, commands, caller)).await.ok()?;
                    answer.await.ok()
                });
                // The store may be waiting for room in the mailbox, so keep emptying it. A message
                // can overtake the reply to its SUBSCRIBE, and is held back until that has come.
                let mut held = Vec::new();
                let replies = loop {
                    tokio::select! {
                        biased;
                        replies = &mut call => break replies.ok_or("the store is gone")?,
                        Some(message) = messages.recv() => held.push(message),
                    }
                };
                client.reply(&replies);
                held.iter().try_for_each(|message| client.forward(message))?;
            }
        }
    }
    drop(messages);
    Ok(client.finish().await?)
}
