from ippfax.cli.main import main

main(prog_name="ippfax")
