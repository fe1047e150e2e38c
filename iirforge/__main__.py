from iirforge.cli import main

main()
