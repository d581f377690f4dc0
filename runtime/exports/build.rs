fn main() {
    // initfirst: the constructor runs before any other library's, unless a later one asks for the same.
    // nodelete: destructors of threads and fork handlers point into the library.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,initfirst,-z,nodelete,-z,now,-soname,libheapfit.so");
    // The start files add symbols to look up, and their destructor would remove the fork handlers.
    println!("cargo::rustc-link-arg-cdylib=-nostartfiles");
}
