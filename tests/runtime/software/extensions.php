<?php
// Debian's PHP opens its extensions with RTLD_DEEPBIND. Each of these takes blocks from the core or from a library.
declare(strict_types=1);

$document = new DOMDocument();
$root = $document->appendChild($document->createElement('rows'));
$database = new PDO('sqlite::memory:');
$database->exec('create table rows (name text)');
$insert = $database->prepare('insert into rows values (?)');
for ($row = 0; $row < 5000; $row++) {
    $name = mb_strtoupper(iconv('ISO-8859-1', 'UTF-8', "caf\xe9 $row"));
    $insert->execute([$name]);
    $root->appendChild($document->createElement('row', $name));
}
$names = array_map('strval', simplexml_load_string($document->saveXML())->xpath('//row'));
if ($names !== $database->query('select name from rows')->fetchAll(PDO::FETCH_COLUMN) || count($names) !== 5000) {
    exit(1);
}
echo md5(implode($names)), ' ', (new finfo())->buffer($document->saveXML()), "\n";
