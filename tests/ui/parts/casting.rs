// What only rustc can know of a part: its module, its roles, and whether it can end.

macro_rules! handshake {
    () => {
        chorex::network!(
            pub mod handshake {
                async fn initiator() {
                    responder.send(());
                }

                async fn responder() {
                    initiator.recv::<()>();
                }
            }
        );
    };
}
handshake!();

mod other {
    handshake!();
}

chorex::network!(
    mod trio {
        async fn first() {}
        async fn second() {}
        async fn third() {}
    }
);

chorex::network!(
    mod vote {
        async fn chair() {}

        #[replicas(2..=3)]
        async fn voter() {
            voter.broadcast(());
            voter.gather::<()>();
        }
    }
);

chorex::network!(
    mod clock {
        async fn ticker() {
            loop {
                listener.send(());
            }
        }

        async fn listener() {
            loop {
                ticker.recv::<()>();
            }
        }
    }
);

chorex::network!(
    mod app {
        async fn client() {
            trio::first().run_with(second = server);
            clock::ticker().run_with(listener = server);
            vote::chair().run_with(voter = worker);
            handshake::initiator().run_with(responder = pair);
            vote::chair().run_with(voter = pair);
        }

        async fn server() {
            trio::second().run_with(first = client);
            clock::listener().run_with(ticker = client);
        }

        #[replicas(4)]
        async fn worker() {
            vote::voter().run_with(chair = client, voter = worker);
        }

        #[replicas(2)]
        async fn pair() {
            handshake::responder().run_with(initiator = client);
            vote::voter().run_with(chair = client);
        }
    }
);

chorex::network!(
    mod namesakes {
        async fn client() {
            handshake::initiator().run_with(responder = server);
        }

        async fn server() {
            other::handshake::responder().run_with(initiator = client);
        }
    }
);

chorex::network!(
    mod misspelt {
        async fn client() {
            handshake::initiator().run_with(respondent = server);
        }

        async fn server() {
            handshake::responder().run_with(initiator = client);
        }
    }
);

chorex::network!(
    mod pass {
        async fn giver<T>(gift: T) {
            taker.send::<T>(gift);
        }

        async fn taker<T>() {
            giver.recv::<T>();
        }
    }
);

chorex::network!(
    mod untold {
        async fn client() {
            pass::giver(5_u8).run_with(taker = server);
        }

        async fn server() {
            pass::taker::<u8>().run_with(giver = client);
        }
    }
);

fn main() {}
