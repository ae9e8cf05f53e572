chorex::choreography! {
    mod m {
        async fn client(guess: String);
        async fn gate(secret: String);

        if gate.(guess == secret) {
            client.{ println!("{secret}"); }
        }
        client.(gate.secret) -> gate.echo: String;
    }
}

fn main() {}
