# The paper's four networks. docs/configuration.md explains the keys.
grid4: {builder: grid, size: 2, rules: 5000}
grid9: {builder: grid, size: 3, rules: 27000}
grid16: {builder: grid, size: 4, rules: 60000, multipath: 0.73}  # Near the paper's 75,000 paths.
fat-tree: {builder: fat-tree, size: 4, rules: 100000}
# Beyond the paper: the backbone itself, with its own links and rules.
stanford: {builder: stanford}
