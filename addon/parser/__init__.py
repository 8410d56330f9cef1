"""Parsing and serialization of one rotation as text. Depends on numpy, but not on Blender.

`api` runs these stages in order. Tool-specific knowledge is declared in `dialects`.

1. Dialect detection: `dialects.detection`.
2. Normalization and tokenization: `lexer`.
3. Syntax analysis: `syntax`, which builds a tree of `nodes`.
4. Evaluation of expressions and calls: `evaluator`, `calls`, `arithmetic`, `functions` and `imports`.
5. Interpretation of the remaining numbers: `values`, `line_formats`, `number_groups`, `components`,
   `labels`, `euler_angles` and `matrices`. Stages 4 and 5 produce `candidates`.
6. Disambiguation by comments and user options: `disambiguation` and `decimal_commas`.
7. The unused-token check: `diagnostics` and `data_flow`.

`serializer` formats a rotation as text.
"""
