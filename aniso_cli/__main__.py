from aniso_cli.cli.main import main

main()
