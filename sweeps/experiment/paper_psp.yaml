# @package _global_
defaults:
  - paper
  - override /flow: psp
  - _self_
