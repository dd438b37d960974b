//! Routes three calls that pgrx makes into PostgreSQL through `src/pg/errors/relay.rs`, which says why, and one that the
//! standard library makes into glibc through `src/allocator.rs`.

fn main() {
    println!("cargo::rustc-link-arg-cdylib=-Wl,--wrap=CopyErrorData,--wrap=errstart,--wrap=errfinish");
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|library| library == "gnu") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,--wrap=__cxa_thread_atexit_impl");
    }
}
