//! All that the store owns, and what each command does to it.

use bytes::{Bytes, BytesMut};

use crate::channels::Channels;
use crate::codec::{self, Reply};
use crate::command::Command;
use crate::keys::Keys;

/// Knows each client by a number.
pub struct Data {
    keys: Keys,
    channels: Channels,
}

impl Data {
    pub fn new() -> Self {
        Self { keys: Keys::new(), channels: Channels::default() }
    }

    /// Gives the replies to `client`, and each published message with the client that it is for.
    pub fn execute(
        &mut self,
        client: usize,
        commands: Vec<Command>,
    ) -> (Vec<Reply>, Vec<(usize, Bytes)>) {
        let (mut replies, mut messages) = (Vec::with_capacity(commands.len()), Vec::new());
        let mut is_subscriber = self.channels.has_subscriber(client);
        for command in commands {
            let reply = match command {
                Command::Refuse(cause) => codec::error(&cause),
                Command::Subscribe(channels) => {
                    replies.extend(channels.into_iter().map(|name| self.subscribe(client, name)));
                    is_subscriber = true;
                    continue;
                }
                // A subscriber could not tell other replies from messages.
                Command::Ping(text) if is_subscriber => {
                    let text = Reply::BulkString(text.unwrap_or_default());
                    Reply::Array(vec![codec::text("pong"), text])
                }
                _ if is_subscriber => codec::error("a subscriber may only SUBSCRIBE and PING"),
                Command::Ping(text) => text.map_or(codec::status("PONG"), Reply::BulkString),
                Command::Get(key) => self.keys.get(&key).map_or(Reply::Null, Reply::BulkString),
                Command::Set { key, value, lifetime } => {
                    self.keys.set(key, value, lifetime);
                    codec::status("OK")
                }
                Command::Delete(keys) => {
                    codec::count(keys.iter().filter(|key| self.keys.delete(key)).count())
                }
                Command::Increment(key) => {
                    self.keys.increment(key).map_or_else(codec::error, Reply::Integer)
                }
                Command::CountKeys => codec::count(self.keys.count()),
                Command::Publish { channel, payload } => {
                    let (subscribers, earlier) =
                        (self.channels.subscribers(&channel), messages.len());
                    let message = message(channel.clone(), payload);
                    messages.extend(subscribers.map(|subscriber| (subscriber, message.clone())));
                    codec::count(messages.len() - earlier)
                }
                Command::Answer(reply) => reply,
            };
            replies.push(reply);
        }
        (replies, messages)
    }

    fn subscribe(&mut self, client: usize, channel: Bytes) -> Reply {
        let count = codec::count(self.channels.subscribe(client, channel.clone()));
        Reply::Array(vec![codec::text("subscribe"), Reply::BulkString(channel), count])
    }

    /// Ends the subscriptions of a client that has gone.
    pub fn forget(&mut self, client: usize) {
        self.channels.forget(client);
    }

    /// Waits until keys have expired, and frees some of them. It is safe to cancel.
    pub async fn expire(&mut self) {
        self.keys.expire().await;
    }
}

/// Encodes a message once, for all its subscribers.
fn message(channel: Bytes, payload: Bytes) -> Bytes {
    let parts =
        vec![codec::text("message"), Reply::BulkString(channel), Reply::BulkString(payload)];
    let mut message = BytesMut::new();
    codec::encode(&Reply::Array(parts), &mut message);
    message.freeze()
}
