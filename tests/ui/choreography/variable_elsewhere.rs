chorex::choreography! {
    mod m {
        async fn client(guess: String);
        async fn gate(secret: String) -> bool;

        return gate.(guess == secret);
    }
}

fn main() {}
