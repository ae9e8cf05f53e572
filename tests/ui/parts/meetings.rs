// Players that never all come to their part, and parts in places where they cannot be.

chorex::network!(
    mod handshake {
        async fn initiator() {
            responder.send(());
        }

        async fn responder() {
            initiator.recv::<()>();
        }
    }
);

chorex::network!(
    mod too_late {
        async fn server() {
            client.recv::<u64>();
            handshake::responder().run_with(initiator = client);
        }

        async fn client() {
            handshake::initiator().run_with(responder = server);
            server.send(1);
        }
    }
);

chorex::network!(
    mod stays_away {
        async fn client() {
            handshake::initiator().run_with(responder = server);
        }

        async fn server() {}
    }
);

chorex::network!(
    mod overtaken {
        async fn client() {
            handshake::initiator().run_with(responder = server);
            server.recv::<u64>();
        }

        async fn server() {
            client.send(1);
            handshake::responder().run_with(initiator = client);
        }
    }
);

chorex::network!(
    mod forgets {
        async fn server() {
            if handshake::responder().run_with(initiator = client).is_err() {
                client.send(1_u8);
            }
        }

        #[may_fail]
        async fn client() {
            handshake::initiator().run_with(responder = server);
            server.recv::<u8>();
        }
    }
);

chorex::network!(
    mod forms {
        async fn client() {
            let stored = handshake::initiator();
            stored.run_with(responder = server);
            handshake::initiator().run_with(server);
            handshake::initiator().run_with(responder = nobody);
            handshake::initiator().run_with(initiator = server);
            handshake::initiator().run_with(responder = client);
            handshake::initiator().run_with(responder = server, responder = worker[0]);
            handshake::initiator().run_with(responder = worker[0], witness = worker);
            handshake::initiator().run_with(responder = guest);
            handshake::initiator().run_with(responder = server, witness = frail);
            handshake::initiator().run_with(responder = server).await;
            timeout(LIMIT, handshake::initiator().run_with(responder = server)).await;
            let _ = || handshake::initiator().run_with(responder = server);
            let _ = vec![handshake::initiator().run_with(responder = server)];
        }

        async fn server() {}

        #[replicas(2)]
        async fn worker() {}

        #[replicas(open)]
        async fn guest() {}

        #[may_fail]
        async fn frail() {}
    }
);

fn main() {}
