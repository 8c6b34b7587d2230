"""From counts to money: the claims process of Norberg and the clusters of Matsui."""
