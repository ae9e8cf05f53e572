macro_rules! next_id {
    () => {{
        static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
        NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
    }};
}

chorex::choreography! {
    mod m {
        async fn p(first: bool, second: bool);
        async fn q();

        if p.first {
            if p.second { p -> q [One]; } else { p -> q [Two]; }
            q.{ next_id!(); }
        } else {
            p -> q [Three];
        }
    }
}

fn main() {}
