import sys

from daoe.cli import main

main(["compare", *sys.argv[1:]])
