//! Generates the gRPC code. protox parses the .proto files, so no `protoc` is needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let files = ["spanwire/v1/router.proto", "spanwire/dataplane/v1/dataplane.proto"];
    let descriptors = protox::compile(files, ["proto"])?;
    tonic_prost_build::configure().btree_map(".").compile_fds(descriptors)?;

    // For reflection, which shows the public API alone.
    let mut public = protox::Compiler::new(["proto"])?;
    public.include_imports(true).include_source_info(true).open_file(files[0])?;
    let path = std::path::Path::new(&std::env::var("OUT_DIR")?).join("spanwire.v1.bin");
    Ok(std::fs::write(path, public.encode_file_descriptor_set())?)
}
