macro_rules! send_to {
    ($peer:ident, $value:expr) => {
        $peer.send($value)
    };
}

macro_rules! greet_q {
    () => {
        q.send(1)
    };
}

macro_rules! todo {
    () => {
        ()
    };
}

chorex::network!(
    mod m {
        async fn p(skip: bool) {
            if skip {
                todo!();
            }
            greet_q!();
        }

        async fn r() {
            send_to!(q, 1);
        }

        async fn q() {}
    }
);

fn main() {}
