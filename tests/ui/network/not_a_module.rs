chorex::network!(
    async fn p() {}
);

chorex::network!(
    mod empty {}
);

chorex::network!();

fn main() {}
