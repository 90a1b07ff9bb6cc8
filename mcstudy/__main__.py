from mcstudy.cli.main import main

main()
