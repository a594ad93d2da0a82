"""The `xor` relay: users add in GF(2^f), and the relay decodes their sums and multicasts them.

The coding is that of Li, Yu, Maddah-Ali and Avestimehr, "A Scalable Framework for Wireless
Distributed Computing" (arXiv 1608.05743). Only `relay` is known outside this folder.
"""
