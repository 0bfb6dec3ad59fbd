# @package _global_
defaults:
  - paper
  - override /flow: realnvp
  - _self_

layers: 5
