# @package _global_
defaults:
  - paper
  - override /flow: planar
  - _self_

layers: 32
