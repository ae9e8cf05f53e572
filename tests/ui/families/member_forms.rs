#[allow(unused_macros)]
macro_rules! rename {
    ($new:ident = $old:ident) => {
        let $new = $old;
    };
}

chorex::network!(
    mod forms {
        async fn boss() {
            let _found = worker.next();
            worker.get(0).recv::<u8>();
            for (_, _) in worker.iter().enumerate() {}
            while let Some(member) = worker.next() {
                async fn serve() {
                    member.send(1);
                }
                let _kept = member;
                rename!(other = member);
                member.broadcast(1);
            }
            if let Some(ref _member) = worker.next() {}
            tokio::select! {
                _ = worker.next() => {}
            }
            let _sizes = [0; worker.len()];
            worker.recv::<u8>();
            let _ = tokio::time::timeout(Default::default(), worker.get(0).send(1)).await;
            tokio::select! {
                _ = worker.get(1).select(Go) => {}
            }
            worker.get(2).select();
        }

        #[replicas(1..)]
        async fn worker() {}
    }
);

fn main() {}
