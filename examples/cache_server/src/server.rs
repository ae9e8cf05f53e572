//! The server's processes: one that owns the data, and one for each connection.

use bytes::Bytes;
use futures_util::{Stream, StreamExt};

use crate::client::{Client, Socket};
use crate::codec::Reply;
use crate::command::Command;
use crate::data::Data;

/// Serves each client, and returns once the stream and all connections have ended.
pub async fn serve(
    clients: impl Stream<Item = Client<impl Socket>> + Send + 'static,
) -> Result<(), chorex::Error> {
    cache::run(cache::store(), clients.map(cache::connection)).await.map(drop)
}

chorex::network!(
    /// Connections send commands to the store, which sends them replies and published messages.
    pub mod cache {
        enum Output {
            Replies(Vec<Reply>),
            Message(Bytes),
        }

        /// Runs all commands, one batch at a time.
        async fn store() {
            let mut data = Data::new();
            loop {
                tokio::select! {
                    () = data.expire() => {}
                    None = connection.next() => return,
                    Some(caller) = connection.next() => tokio::select! {
                        biased;
                        Some(commands) = caller.offer::<Option<Vec<Command>>>() => {
                            let (replies, messages) = data.execute(caller.index(), commands);
                            for (subscriber, message) in messages {
                                connection.get(subscriber).select(Output::Message(message));
                            }
                            caller.select(Output::Replies(replies));
                        }
                        None = caller.offer() => data.forget(caller.index()),
                        _ = caller.ended() => data.forget(caller.index()),
                    },
                }
            }
        }

        /// Never waits for its client without also listening to the store, so a slow client stalls
        /// nobody. If it fails, say because that client is too far behind, the others go on.
        #[replicas(open)]
        #[may_fail]
        async fn connection(mut client: Client<impl Socket>) {
            loop {
                tokio::select! {
                    biased;
                    Output::Message(message) = store.offer() => client.forward(&message)?,
                    commands = chorex::eventually(client.commands()) => {
                        let Some(commands) = commands? else { break };
                        store.select(Some(commands));
                        loop {
                            match store.offer() {
                                Output::Message(message) => client.forward(&message)?,
                                Output::Replies(replies) => break client.reply(&replies),
                            }
                        }
                    }
                }
            }
            store.select(None);
            store.close();
            client.finish().await?;
        }
    }
);
