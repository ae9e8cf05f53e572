macro_rules! leave_if {
    ($stop:expr) => {
        if $stop {
            break;
        }
    };
}

macro_rules! leave {
    ($label:lifetime, $stop:expr) => {
        if $stop {
            break $label;
        }
    };
}

macro_rules! return_if {
    ($stop:expr) => {
        if $stop {
            return Ok(());
        }
    };
}

chorex::network!(
    mod m {
        async fn breaks(stop: bool) {
            for _ in 0..3 {
                leave_if!(stop);
                sink.send(1);
            }
        }

        async fn returns(stop: bool) {
            return_if!(stop);
            sink.send(2);
        }

        async fn labelled(stop: bool) {
            'outer: for _ in 0..1 {
                leave!('outer, stop);
                sink.send(3);
            }
        }

        async fn endless(stop: bool) {
            loop {
                leave_if!(stop);
            }
        }

        async fn sink() {
            for _ in 0..3 {
                breaks.recv::<u8>();
            }
            returns.recv::<u8>();
            labelled.recv::<u8>();
        }
    }
);

fn main() {}
