chorex::network!(
    #[chorex(fast)]
    mod m {
        #[cfg(unix)]
        async fn p(&self) {}

        async unsafe fn q() {}

        #[service]
        fn r() {}

        #[chorex(sync)]
        async fn s() {}
    }
);

fn main() {}
