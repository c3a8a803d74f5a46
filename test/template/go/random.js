import fc from 'fast-check';

const pick = (words) => fc.constantFrom(...words.split(' '));
const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part))).map((all) => all.join(''));
const several = (part, maxLength, between = '') => fc.array(part, { maxLength }).map((all) => all.join(between));

const number = fc.oneof(
  pick("0 1 2 3 -1 +7 255 0x1F 0b101 0o17 017 1_000 9223372036854775807 -9223372036854775808 128512 'a' '\\n' 'é'"),
  pick('0.0 -0.0 0.5 1.5 2.5 0.125 1e3 1e6 1e21 1e-5 .1 5. 99.995 123456789.0 0x1.8p1 5e-324 1i 1.5-2i'),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value.toExponential()),
  fc.integer().map((value) => String(value / 1000)),
);
const string = pick(
  '"" "a" "b" "abc" "é日😀" "\\xff\\xc3" "<\'&\\"=>" "a\\tb\\n\\x00\\x7f" `r\\n` "\\u00ad\\u2028" "`"',
);
const collection = pick('$list $map $none (sprig_splitList\t","\t"a,b") $map.a $map.c $map.c.d (index\t"a"\t0)');
const value = fc.oneof(number, string, collection, pick('true false'));

const directive = joined(
  '%',
  several(
    pick('+ - # 0').chain((flag) => fc.constantFrom(flag, flag, ' ')),
    2,
  ),
  fc.constantFrom('', '', '', '1', '7', '12', '*', '[1]', '[2]', '[9]', '[1]*'),
  fc.constantFrom('', '', '', '.', '.0', '.2', '.10', '.*'),
  pick('v v v s s d d q x X f f e E g G b o O c U t T F % z é'),
);
const printf = joined(
  'printf "',
  directive,
  several(fc.oneof(directive, pick('| % [ 5')), 1),
  '" ',
  value,
  ' ',
  several(value, 1),
);

const open = fc.constantFrom('{{', '{{ ', '{{- ', '{{\n');
const close = fc.constantFrom('}}', ' }}', ' -}}');
const action = (...parts) => joined(open, ...parts, close);
const BUILT_INS = 'and or not len index slice print println html js urlquery eq ne lt le gt ge';

const { nodes } = fc.letrec((tie) => {
  const shallow = { maxDepth: 3, depthIdentifier: 'template' };
  const operand = fc.oneof(shallow, value, pick('0 1 2 $x $x $map $list'), joined('(', tie('pipeline'), ')'));
  const call = fc.oneof(
    joined(pick('eq ne lt le gt ge and or index slice'), ' ', operand, ' ', operand),
    joined(pick('not len print html js urlquery'), ' ', operand),
    joined(pick('print println and or eq slice'), ' ', several(operand, 3, ' ')),
  );
  const ending = joined(fc.option(joined(action('else'), tie('nodes')), { nil: '', freq: 2 }), action('end'));
  const jump = fc.constantFrom('', '{{if $x}}{{break}}{{end}}', '{{if not $x}}{{continue}}{{end}}', '{{.}}');
  const loop = joined(fc.constantFrom('', '$x := ', '$i, $x := '), pick('$list $map $none $map.c $map.none'));
  return {
    pipeline: joined(
      fc.oneof(operand, call),
      fc.constantFrom('', '', '', ' | print', '|not', ' | printf "%v"', ' | or 0'),
    ),
    nodes: several(
      fc.oneof(
        shallow,
        fc.constantFrom('a', ' ', '\n\t', ' b ', '}}', '{{/* c */}}', ' {{- /* c */ -}} '),
        action(tie('pipeline')),
        action(fc.constantFrom('$x := ', '$x = '), tie('pipeline')),
        action('template "t" ', tie('pipeline')),
        joined(action(pick('if with'), ' ', tie('pipeline')), tie('nodes'), ending),
        joined(action('if ', operand), tie('nodes'), action('else if ', operand), tie('nodes'), ending),
        joined(action('range ', loop), tie('nodes'), jump, tie('nodes'), ending),
      ),
      3,
    ),
  };
});

/** What the random templates may use. */
export const PRELUDE =
  '{{$x := 1}}{{$list := sprig_list 0 "a" 2.5 true}}{{$none := sprig_list}}{{define "t"}}<{{.}}>{{end}}' +
  '{{$map := sprig_fromJson `{"b":"","a":1,"c":{"d":[1,"x",null]}}`}}';

const scrap = fc.oneof(
  pick('{{ }} {{- -}} /* */ ( ) | , := = . .a .1 $ $x $y " \' ` \\ - + _ e x i 0 1 08 0x 1e é # : nil true "s" "t"'),
  pick(`if else end range with define block template break continue ${BUILT_INS}`),
  fc.constantFrom(' ', ' ', '\n'),
  value,
);

/** Mostly not templates at all. */
export const scraps = joined('{{', several(scrap, 6), fc.constantFrom('}}', '}}', '}}a{{end}}', ''));
export const templates = fc.oneof(nodes, joined('{{', printf, '}}'), scraps);
