// The twin of examples/cache_server. To save a round trip, its connections no longer wait for the
// replies to one batch before they send the next. Under load both links fill up, and then the
// store and a connection each wait for the other to read.

use std::io;

struct Command;
struct Reply;
struct Message;

trait Data {
    fn execute(&mut self, id: usize, commands: Vec<Command>) -> (Vec<Reply>, Vec<(usize, Message)>);
    fn forget(&mut self, id: usize);
}

trait Client {
    async fn commands(&mut self) -> io::Result<Option<Vec<Command>>>;
    fn reply(&mut self, replies: &[Reply]);
    fn forward(&mut self, message: &Message) -> io::Result<()>;
}

chorex::network!(
    mod cache {
        enum Output {
            Replies(Vec<Reply>),
            Message(Message),
        }

        async fn store(mut data: impl Data) {
            while let Some(caller) = connection.next() {
                tokio::select! {
                    Some(commands) = caller.offer::<Option<Vec<Command>>>() => {
                        let (replies, messages) = data.execute(caller.index(), commands);
                        for (subscriber, message) in messages {
                            connection.get(subscriber).select(Output::Message(message));
                        }
                        caller.select(Output::Replies(replies));
                    }
                    None = caller.offer() => data.forget(caller.index()),
                    _ = caller.ended() => data.forget(caller.index()),
                }
            }
        }

        #[replicas(open)]
        #[may_fail]
        async fn connection(mut client: impl Client) {
            loop {
                tokio::select! {
                    Output::Message(message) = store.offer() => client.forward(&message)?,
                    Output::Replies(replies) = store.offer() => client.reply(&replies),
                    commands = chorex::eventually(client.commands()) => match commands? {
                        Some(commands) => store.select(Some(commands)),
                        None => break,
                    }
                }
            }
            store.close();
            store.select(None);
        }
    }
);

fn main() {}
