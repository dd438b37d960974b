//! Routes two calls that pgrx makes into PostgreSQL through `src/pg/errors/relay.rs`, which says why.

fn main() {
    println!("cargo::rustc-link-arg-cdylib=-Wl,--wrap=CopyErrorData,--wrap=errfinish");
    println!("cargo::rerun-if-changed=build.rs");
}
