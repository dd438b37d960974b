//! Functions that SQL can call.

/// Exports a function with PostgreSQL's calling convention.
macro_rules! sql_function {
    (fn $name:ident($call:ident) $body:block) => {
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $name($call: pgrx::pg_sys::FunctionCallInfo) -> pgrx::pg_sys::Datum {
            let run = || $body;
            // SAFETY: this is the outermost Rust frame of a call from PostgreSQL.
            unsafe { pgrx::pg_sys::submodules::panic::pgrx_extern_c_guard(run) }
        }

        const _: () = {
            #[unsafe(export_name = concat!("pg_finfo_", stringify!($name)))]
            extern "C" fn convention() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }
        };
    };
}
pub(crate) use sql_function;
